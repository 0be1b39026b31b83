"""The verdict on a prior with one state, where only a receiver's ties leave anything to choose."""

import numpy as np
import torch

from .._calling import Caller
from .._inputs import Array
from .._payoffs.base import Payoff
from .._payoffs.game import RowWeights
from .._payoffs.weighted import Payoffs
from .._problem.appraisal import Appraised
from .._problem.problem import Problem
from .._solution import status
from .._solution.policies.base import Appraisal
from .._solution.policies.diagram import Diagram
from .._solution.price import Price, PriceFunction
from .evidence import UpperBound
from .judge import Verdict


def verdict_on_one_state(problem: Problem) -> Verdict:
    state = problem.space.frame.centre
    value = float(Caller(problem.payoff, state[None], problem.space.device).values(state[None])[0])
    masses = np.ones(1) if problem.masses is None else problem.masses.copy()
    means = np.tile(state, (len(masses), 1))
    policy = Diagram.on_one_state(state, masses)
    actions = problem.game_term.replies(means) if problem.game_term else None
    appraisal = Appraisal(masses > 0, masses, means, np.full(len(masses), value))
    price = PriceFunction(state, Price.zero(len(state)).raised(value))
    bound = UpperBound(value, price, proved=problem.prove or problem.game_term is not None)
    return Verdict(
        Appraised(policy, appraisal),
        value,
        bound,
        status.CLOSED,
        actions=actions,
        obedience=RowWeights.none(),
    )


def outcomes_on_one_state(problem: Problem, others: list[Payoff]) -> Array:
    """What the payoffs earn together, (ways, payoffs), for each way that a tie can go.

    The first way is the one that the verdict has.
    """
    state = problem.space.frame.centre[None]
    callers = [Caller(payoff, state, problem.space.device) for payoff in (problem.payoff, *others)]
    alone = np.concatenate([caller.values(state) for caller in callers])
    payoffs = Payoffs(callers)
    if not payoffs.games:
        return alone[None]
    game = payoffs.game(np.eye(len(callers))[0])._game()
    actions = np.arange(len(game.sender))
    ways = actions[game.are_obeyed(actions, state.repeat(len(actions), axis=0))]
    ways = ways[np.argsort(-game.payoffs(ways, state), kind="stable")]
    outcomes = np.tile(alone, (len(ways), 1))
    for index in payoffs.games:
        rest = payoffs.sums[index].rest(torch.from_numpy(state)).item()
        outcomes[:, index] = payoffs.of_game(index, ways, state) + payoffs.origins[index] + rest
    return outcomes


def tie_on_one_state(argument: str) -> ValueError:
    return ValueError(
        f"the prior has only one state, and the receiver is indifferent there, so {argument} would "
        "depend on how her tie is broken and not on information; give another state a slight mass"
    )
