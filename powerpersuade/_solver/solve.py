"""`solve`: check the request, run the method that fits, and report the result."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np
from torch import nn

from .. import _inputs as inputs
from .._geometry.space import Space
from .._inputs import Array, Names
from .._judge.margins import ShareOfSpread
from .._judge.one_state import outcomes_on_one_state, tie_on_one_state, verdict_on_one_state
from .._kernels.choice import check_backend, resolve_backend
from .._payoffs.base import Payoff
from .._payoffs.several.receivers import Receivers
from .._payoffs.weighted import game_term
from .._priors.prior import Prior, check_prior
from .._problem.clock import Clock
from .._problem.problem import MAX_SIGNALS, SEARCHED_SIGNALS, TOLERANCE, Problem
from .._problem.setting import problem_space
from .._solution.context import Round
from .._solution.policies.diagram import Diagram
from .._solution.solution import Solution
from .._tables import as_counts
from .assembly import assemble
from .constraints import Constraint, as_constraints, refusal, solve_under
from .driver import Driver
from .progress import Watcher
from .several import request
from .several.assembly import with_audience
from .several.solve import Steering, solve_several

MAX_MASSES = 256


def solve(
    prior: Prior,
    payoff: Payoff | Receivers,
    n_signals: int | None = None,
    *,
    masses: Any = None,
    init: Any = None,
    seed: int = 0,
    progress: bool | str = "auto",
    callback: Callable[[Round], Any] | None = None,
    backend: str = "auto",
    device: Any = None,
    time_limit: float | None = None,
    tolerance: float = TOLERANCE,
    randomize: bool | None = None,
    reveal: bool = False,
    prove: bool = False,
    at_least: Sequence[tuple[Any, float]] | None = None,
    monotone: bool = False,
) -> Solution:
    """Find the policy that maximises Σ_i m_i Φ(b_i), and bound what any policy could earn.

    Games, few atoms, one dimension, and payoffs that separate or are convex each have an exact
    method. Any other problem gets a search over Laguerre diagrams, which stops when the gap to the
    bound closes. Ctrl-C returns the best policy so far.

    Parameters
    ----------
    prior : Prior
    payoff : callable, nn.Module or Receivers
        Φ, from means (k, d) to (k,), in torch or NumPy. For a step function use `FiniteActions`.
        `Receivers` take no `n_signals`, `masses`, `randomize=False`, `reveal` or `monotone`.
    n_signals : int, optional
        At most so many signals. By default as many as pay, up to 4096. The default is
        lower where cells cost more: on a density, on samples, and above two dimensions.
    masses : (n,), optional
        The probability that each signal must have, in this order. A dict or Series names the
        signals too.
    init : Solution, LaguerrePersuasion or (n, d) sites, optional
        A warm start for the search. An exact method needs none, and ignores it.
    seed : int
        The same seed gives the same result, unless a time limit cuts the search short.
    progress : bool or "auto"
        A progress bar; "auto" shows it on a terminal and in Jupyter.
    callback : callable, optional
        Gets each round's entry of `Solution.history`, and stops the search by returning True.
    backend, device
        Where the soft kernel and the sums over samples run. Exact cells run on the CPU.
    time_limit : float, optional
        Seconds for the search and the proof. Measuring and bounding the result come on top.
    tolerance : float
        The gap that counts as closed, as a share of the payoff's spread.
    randomize : bool, optional
        Whether a randomised policy may be returned when it earns more than any partition found.
        By default it may, except with `masses` and a payoff other than `FiniteActions`.
    reveal : bool
        Whether signals may reveal the state, or statistics of it. Otherwise thin signals stand in.
    prove : bool
        Whether to prove the bound by interval arithmetic on a torch payoff. See `Solution.proved`.
    at_least : list of (payoff, level), optional
        Constraints E payoff(b) ≥ level. The bound is then for the constrained problem. Beside
        `Receivers`, each payoff is `Receivers` with the same utilities and another sender.
    monotone : bool
        In one dimension, whether the signals must be intervals in rising order, as grades are.
        `masses` then run from the lowest states up. Equal states get one signal, unless `masses`
        cannot be met so.
    """
    if monotone not in (True, False, None):
        raise TypeError(f"monotone must be True or False, not {monotone!r}")
    if isinstance(payoff, Receivers):
        request.refuse_limits(n_signals, masses, randomize, reveal, monotone)
        steering = Steering(seed, progress, callback, backend, device, time_limit, tolerance, prove)
        return _advise(prior, payoff, at_least, steering)
    with problem_space(prior, payoff, device) as (space, payoff):
        masses = as_counts(masses)
        target = _target(masses, n_signals)
        signal_names = _signal_names(masses)
        limit = _limit(n_signals, target)
        if reveal and limit:
            raise ValueError(
                "reveal=True allows a continuum of signals, so it cannot go with "
                f"{'n_signals' if target is None else 'masses'}; leave out one of the two"
            )
        support = space.law.support
        resolve_backend(
            check_backend(backend, support), support, limit or SEARCHED_SIGNALS, space.device
        )
        if monotone:
            _check_monotone(prior, space, randomize, target)
            randomize = False
        if randomize is None:
            randomize = target is None or game_term(payoff) is not None
        constraints = as_constraints(at_least, prior, space)
        watcher = Watcher(progress, callback)
        tolerance = inputs.as_positive(tolerance, "tolerance")
        problem = Problem(
            space,
            payoff,
            n_signals=limit,
            masses=target,
            start=_start(prior, space, init, target),
            randomize=bool(randomize),
            reveal=bool(reveal),
            monotone=bool(monotone),
            prove=bool(prove),
            aim=tolerance,
            backend=backend,
            rng=inputs.as_generator(seed),
            clock=Clock.of(time_limit),
        )
        if space.dim == 0:
            return replace(_on_one_state(prior, problem, constraints), signal_names=signal_names)
        driver = Driver(problem.clock, watcher)
        with closing(watcher):
            judge, multipliers = solve_under(problem, constraints, ShareOfSpread(tolerance), driver)
        solution = driver.finish(
            lambda: assemble(
                prior, problem, judge.verdict(driver.stop), watcher.history, multipliers
            )
        )
        return replace(solution, signal_names=signal_names)


def _check_monotone(prior: Prior, space: Space, randomize: Any, target: Array | None) -> None:
    if prior.dim > 1:
        raise ValueError(
            f"monotone=True needs a prior in one dimension, but this one has {prior.dim}, and "
            "their states have no order. Grade one score instead: Prior.from_samples(scores), or "
            "for categories, Prior.from_samples(values, masses)"
        )
    if space.dim and not space.is_line:
        raise ValueError(
            "monotone=True needs the prior's quantiles, and this distribution only gives draws; "
            "pass some to Prior.from_samples"
        )
    if randomize and space.atomic and target is None:
        raise ValueError(
            "monotone=True gives equal states one signal, so it cannot go with randomize=True; "
            "leave out one of the two"
        )


def _advise(prior: Prior, receivers: Receivers, at_least: Any, steering: Steering) -> Solution:
    floors = request.as_floors(check_prior(prior), receivers, at_least)
    if not receivers._is_alone:
        return solve_several(prior, receivers, floors, steering)
    payoff = request.payoff_for(prior, receivers)
    levels = [(request.payoff_for(prior, other), level) for other, level in floors]
    return with_audience(solve(prior, payoff, at_least=levels, **steering._asdict()), receivers)


def _on_one_state(prior: Prior, problem: Problem, constraints: list[Constraint]) -> Solution:
    outcomes = outcomes_on_one_state(problem, [constraint.payoff for constraint in constraints])
    for index, (earned, (_, level)) in enumerate(zip(outcomes.T[1:], constraints, strict=True)):
        if earned.max() < level:
            raise refusal(index, level, earned.max(), earned.max())
        if earned[0] < level:
            raise tie_on_one_state("meeting at_least")
    verdict = verdict_on_one_state(problem)
    return assemble(prior, problem, verdict, multipliers=[0.0] * len(constraints))


def _target(masses: Any, n_signals: int | None) -> Array | None:
    if masses is None:
        return None
    if n_signals is None:
        count = len(inputs.as_vector(masses, "masses"))
    else:
        count = inputs.as_count(n_signals, "n_signals")
    return inputs.as_target_masses(masses, count, "signals (n_signals)")


def _signal_names(masses: Any) -> Names:
    """None unless each has a label of its own."""
    names = inputs.row_names(masses)
    return names if names and len(set(names)) == len(names) else None


def _limit(n_signals: int | None, target: Array | None) -> int | None:
    if target is not None:
        return inputs.as_count(len(target), "the length of masses", most=MAX_MASSES)
    return None if n_signals is None else inputs.as_count(n_signals, "n_signals", most=MAX_SIGNALS)


def _start(prior: Prior, space: Space, init: Any, target: Array | None) -> Diagram | None:
    if init is None:
        return None
    diagram = _as_diagram(prior, space, init)
    count = len(diagram)
    if not count:
        raise ValueError("init has 0 sites; expected at least 1")
    if target is not None and count != len(target):
        raise ValueError(f"init has {count} sites; expected {len(target)}, as masses has")
    if count > MAX_SIGNALS and isinstance(init, Solution):
        return diagram.select(np.arange(0, count, 1 + count // MAX_SIGNALS))
    return diagram


def _as_diagram(prior: Prior, space: Space, init: Any) -> Diagram:
    if not (isinstance(init, Solution | nn.Module) and hasattr(init, "sites")):
        sites = inputs.as_states(init, prior.dim, prior.names, "init")
        return Diagram(sites, np.zeros(len(sites)), 0.0, space.frame.centre)
    sites = inputs.as_states(init.sites, prior.dim, prior.names, "init")
    eps = init.eps if isinstance(init, Solution) else 0.0
    return Diagram(sites, inputs.as_vector(init.weights, "init"), eps, space.frame.centre)
