"""`solve` for several receivers."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from typing import Any, NamedTuple

from ... import _inputs as inputs
from ..._kernels.choice import check_backend
from ..._payoffs.several.parties import Floor
from ..._payoffs.several.receivers import Receivers
from ..._priors.prior import Prior
from ..._problem.clock import Clock
from ..._problem.setting import prior_space
from ..._problem.several import SeveralProblem
from ..._solution.context import Round
from ..._solution.solution import Solution
from ..driver import Driver
from ..progress import Watcher
from .assembly import assemble
from .request import game_for
from .search import judged


class Steering(NamedTuple):
    """The arguments of `solve` that do not change the problem, as the user gave them."""

    seed: int
    progress: bool | str
    callback: Callable[[Round], Any] | None
    backend: str
    device: Any
    time_limit: float | None
    tolerance: float
    prove: bool


def solve_several(
    prior: Prior, receivers: Receivers, floors: list[tuple[Receivers, float]], steering: Steering
) -> Solution:
    clock = Clock.of(steering.time_limit)
    watcher = Watcher(steering.progress, steering.callback)
    tolerance = inputs.as_positive(steering.tolerance, "tolerance")
    rng = inputs.as_generator(steering.seed)
    with prior_space(prior, steering.device) as space:
        check_backend(steering.backend, space.law.support)
        parties = tuple(Floor(game_for(prior, payoff).sender, level) for payoff, level in floors)
        game = replace(game_for(prior, receivers), floors=parties)
        problem = SeveralProblem(space, game, tolerance, bool(steering.prove), rng, clock)
        driver = Driver(clock, watcher)
        with closing(watcher):
            judge = judged(problem, driver)
        stop = driver.stop  # a later one only leaves out the baselines
        return driver.finish(
            lambda: assemble(prior, receivers, judge, stop, driver, watcher.history)
        )
