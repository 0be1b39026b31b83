"""What a policy really earns, measured as the user will get it."""

from typing import NamedTuple

import numpy as np

from .._inputs import Array
from .._payoffs.game import Game
from .._solution.policies.base import Appraisal, Policy
from .objective import Objective

ORDER_DIGITS = 5  # in standard units: means that agree so far are ordered by the next coordinate


class Appraised(NamedTuple):
    """A policy with no empty signal, and what it earns."""

    policy: Policy
    appraisal: Appraisal

    @property
    def value(self) -> float:
        return self.appraisal.value


def appraise(objective: Objective, policy: Policy) -> Appraisal:
    space = objective.space
    game = objective.game_term
    if game and space.atomic and not policy.revealed.any():
        # The payoffs come from the actions below, and on atoms no error depends on them.
        appraisal = policy.measure(space, lambda means: np.zeros(len(means)))
    else:
        appraisal = policy.measure(space, objective.finite_at)
    if game and not policy.revealed.any():
        appraisal = _with_actions(game, appraisal, policy.advice)
        payoffs = appraisal.payoffs + objective.beside_game(appraisal.means)
        appraisal = appraisal._replace(payoffs=payoffs)
    sensitivity = np.abs(objective.trend[:-1]).sum() + objective.scale + np.ptp(appraisal.payoffs)
    error = appraisal.error + objective.space.law.error * sensitivity
    return appraisal._replace(error=float(error))


def _with_actions(game: Game, appraisal: Appraisal, advice: Array | None) -> Appraisal:
    """Advice that she may take stands, even if an action that pays more ties with it to ten digits.

    The advice comes from a program that saw all digits, and so does the bound.
    """
    means = appraisal.means
    actions = game.replies(means)
    if advice is not None:
        advice = advice[appraisal.used]
        differs = np.flatnonzero(game.payoffs(advice, means) != game.payoffs(actions, means))
        stands = differs[game.are_obeyed(advice[differs], means[differs])]
        actions[stands] = advice[stands]
    return appraisal._replace(actions=actions, payoffs=game.payoffs(actions, means))


def appraised(objective: Objective, policy: Policy) -> Appraised:
    appraisal = appraise(objective, policy)
    used = np.flatnonzero(appraisal.used)
    return Appraised(policy.select(used), appraisal.select(np.arange(len(used))))


def reading_order(objective: Objective, entry: Appraised) -> np.ndarray:
    """The signals by their means."""
    space = objective.space
    keys = entry.appraisal.means
    if space.exact and space.dim > 1:
        keys = space.frame.inward(keys).round(ORDER_DIGITS)
    return entry.policy.sorted_signals(keys)


def in_reading_order(objective: Objective, entry: Appraised) -> Appraised:
    order = reading_order(objective, entry)
    if (np.diff(order) > 0).all():
        return entry
    policy = entry.policy.select(order)
    if objective.space.atomic and policy.may_tie(objective.space):  # it may now fall another way
        return appraised(objective, policy)
    return Appraised(policy, entry.appraisal.select(order))
