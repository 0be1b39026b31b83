"""A game's multipliers, from its price on a line."""

import numpy as np

from ..._bounds.expectation import expected_price
from ..._judge.sensitivity import Sensitivity
from ..._payoffs.game import RowWeights
from ..._planes import lift
from ..._problem.appraisal import appraise
from ..._problem.problem import Problem
from ..._solution.policies.base import Policy
from ..._solution.price import Price

STEP = 1e-5  # in standard units: a mean this close to a threshold is on it, and P is straight here
KINK = 1e-2  # in standard units: a smooth term's slope changes by far less over that step


def sensitivity_on_a_line(problem: Problem, price: Price, policy: Policy) -> Sensitivity | None:
    """Round a mean that is on a threshold, P is Φ for its action plus λ times her advantage.

    None if a term beside the game has a kink or a jump on that threshold too.
    """
    game = problem.game_term
    appraisal = appraise(problem.objective, policy)
    assert game
    law, frame = problem.space.law, problem.space.frame
    way = frame.backward[0]
    multipliers = {}
    actions = game.replies(appraisal.means)
    # Of the signals that have one action, the heaviest comes last, and counts.
    for signal in np.argsort(appraisal.masses):
        action, mean = int(actions[signal]), appraisal.means[signal]
        ends = (mean + np.outer([-STEP, STEP], way)).clip(law.low, law.high)
        rest = problem.objective.beside_game(np.vstack([ends, ends.mean(0)]))
        before, after = price.at(ends - frame.centre) - rest[:2]
        is_smooth = abs(rest[:2].mean() - rest[2]) <= KINK * STEP * problem.objective.scale
        surplus = (after - before) / (2 * STEP) - game.sender[action, :-1] @ way
        advantages = game.advantages(action)
        slopes = advantages[:, :-1] @ way
        is_binding = np.abs(advantages @ lift(mean)) < STEP * np.abs(slopes)
        for rival in np.flatnonzero(is_binding & (slopes * np.sign(surplus) > 0))[:1]:
            if not is_smooth:
                return None
            multipliers[action] = rival, surplus / slopes[rival]
    rows = np.array([(action, rival) for action, (rival, _) in multipliers.items()], dtype=int)
    weights = np.array([weight for _, weight in multipliers.values()])
    value = expected_price(problem.objective, price)
    return Sensitivity(value, RowWeights(rows.reshape(-1, 2), weights))
