"""Put a `Solution` together from the verdict on advice for several receivers."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import torch

from ..._geometry.space import Space
from ..._inputs import Array
from ..._judge.several import SeveralJudge, appraised_advice
from ..._numbers import ROUNDING
from ..._payoffs.several.game import PrivateGame, PublicGame, SeveralGame
from ..._payoffs.several.limits import TooLarge
from ..._payoffs.several.plans import PlanGame
from ..._payoffs.several.receivers import Receivers
from ..._priors.prior import Prior
from ..._problem.appraisal import Appraised
from ..._problem.clock import Clock, OutOfTime
from ..._problem.several import SeveralProblem
from ..._solution.audience import Audience
from ..._solution.context import Backdrop, Receiver, Round
from ..._solution.policies.base import Appraisal
from ..._solution.policies.table import Table
from ..._solution.regions import Shape, pools
from ..._solution.solution import Solution
from ..assembly import signal_fields, verdict_fields
from ..driver import Driver
from .extremes import Mean, revealed_value, silent_value
from .tradeoffs import Trial

QUICK_ENTRIES = 2**19  # for the value of full information, where it is only there to compare with
QUICK_PLANS = 2**12  # the same for no information, where receivers know something of their own
GRACE_SECONDS = 1.0  # for both, once the search has been stopped


def assemble(
    prior: Prior,
    receivers: Receivers,
    judge: SeveralJudge,
    stop: str | None,
    driver: Driver,
    history: Sequence[Round] = (),
) -> Solution:
    """`stop` is the status of the search, if that was cut short."""
    space, game = judge.problem.space, judge.problem.game
    verdict = judge.verdict(stop)
    silent, revealed = _extremes(judge.problem, driver)
    audience = audience_of(receivers)._replace(sampled_states=revealed.sampled_states)
    best = verdict.best
    if isinstance(game, PlanGame):
        best, messages = _as_played(space, game, best)
        audience = audience._replace(messages=messages)
        game = game.original
    appraisal = best.appraisal
    assert appraisal.actions is not None
    return Solution(
        **verdict_fields(verdict, history),
        **signal_fields(best),
        multipliers=torch.from_numpy(judge.floor_multipliers()),
        actions=torch.from_numpy(game.actions_in(appraisal.actions)),
        receiver_welfare=torch.from_numpy(_welfare(game, appraisal)),
        no_information=silent,
        full_information=revealed.value,
        names=prior.names or receivers._state_names,
        _shape=Shape(pools(appraisal.masses)),
        _receiver=Receiver(),
        _backdrop=Backdrop.of_space(space, appraisal.means, appraisal.masses),
        _audience=audience,
    )


def assemble_corners(
    prior: Prior, receivers: Receivers, corners: list[Trial], driver: Driver
) -> tuple[Solution, ...]:
    return tuple(assemble(prior, receivers, one.judge, one.stop, driver) for one in corners)


def audience_of(receivers: Receivers) -> Audience:
    return Audience(receivers._names, receivers._action_names, receivers._private)


def with_audience(solution: Solution, receivers: Receivers) -> Solution:
    """From the solution of one receiver's game as a `FiniteActions`."""
    assert solution.actions is not None
    return replace(
        solution,
        actions=solution.actions[:, None],
        receiver_welfare=solution.masses.new_tensor([solution.receiver_welfare]),
        names=solution.names or receivers._state_names,
        _audience=audience_of(receivers),
    )


def _welfare(game: SeveralGame, appraisal: Appraisal) -> Array:
    """A receiver is often left with nothing, so what cancels to rounding is 0."""
    terms = game.utilities[:, appraisal.actions] * appraisal.moments
    welfare = terms.sum((1, 2))
    return np.where(np.abs(welfare) > ROUNDING * np.abs(terms).sum((1, 2)), welfare, 0.0)


def _extremes(problem: SeveralProblem, driver: Driver) -> tuple[float, Mean]:
    """Those that take programs are NaN if there is no time for them."""
    space, game = problem.space, problem.game
    clock = Clock(GRACE_SECONDS) if driver.stop else problem.clock
    if isinstance(game, PublicGame):
        clock = Clock()
    silent, revealed = math.nan, Mean(math.nan)
    with suppress(OutOfTime):
        if _count_of_plans(game) <= QUICK_PLANS:
            with suppress(TooLarge):  # few plans still make large tables over very many states
                silent = silent_value(space, game, clock)
        revealed = revealed_value(space, game, clock, QUICK_ENTRIES)
    return silent, revealed


def _count_of_plans(game: SeveralGame) -> int:
    """That would have to be listed anew."""
    if not isinstance(game, PrivateGame) or game.knows is None:
        return 0
    return math.prod(player.options**player.situations for player in game.players)


def _as_played(space: Space, game: PlanGame, best: Appraised) -> tuple[Appraised, Array]:
    """Each signal split by the profile that its plan leads to, and the signal that each was."""
    assert best.appraisal.actions is not None and space.corners is not None
    shares = best.policy.assign(torch.from_numpy(space.atoms.states)).numpy()
    atoms, messages = np.nonzero(shares)
    profiles = game.played[best.appraisal.actions[messages], space.corners[atoms]]
    pairs, signals = np.unique(np.column_stack([messages, profiles]), axis=0, return_inverse=True)
    split = np.zeros((len(shares), len(pairs)))
    split[atoms, signals.ravel()] = shares[atoms, messages]
    table = Table.of_shares(space, split, None, pairs[:, 1])
    return appraised_advice(space, game.original, table), pairs[:, 0]
