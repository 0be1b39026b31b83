"""One policy that earns what a mix of several does, in the plainest form that serves."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import torch
from scipy.linalg import block_diag

from .._inputs import Array
from .._methods.shares import proposal_of
from .._numbers import EMPTY
from .._priors.support import Cloud
from .._problem.appraisal import Appraisal, appraise, planes_of, rule_of
from .._problem.problem import Proposal
from .._solution.rule import Revealing, Rule
from .tradeoffs import Point, Tradeoffs

MAX_TABLE = 2**16  # entries of a table of shares
ALIKE = 0.05  # in standard units: means this close are of one signal, slightly moved
CORRECTIONS = 8


def mixes(
    tradeoffs: Tradeoffs, points: list[Point], chances: Array, weights: Array
) -> Iterator[Point]:
    """Single diagrams that come close to the mix, and last the mix itself, drawn by lot."""
    if len(points) > 1 and all(point.proposal.revealing is None for point in points):
        yield from _between(tradeoffs, points, chances, weights)
        yield from _as_table(tradeoffs, points, chances)
    yield points[0] if len(points) == 1 else _lottery(points, chances)


def _measured(
    tradeoffs: Tradeoffs, proposal: Proposal, actions: Callable[[Appraisal], Array | None]
) -> Point:
    found = appraise(tradeoffs.objectives[0], proposal)
    order = (
        np.lexsort(found.means.T[::-1])
        if tradeoffs.problem.masses is None
        else np.arange(len(found.masses))
    )
    taken = actions(found)
    proposal, found = proposal.select(found.used).select(order), found.select(order)
    return tradeoffs.point(proposal, found, None if taken is None else taken[order])


def _between(
    tradeoffs: Tradeoffs, points: list[Point], chances: Array, weights: Array
) -> Iterator[Point]:
    """Diagrams that differ only a little have one between them, which corrections put on target."""
    space, first = tradeoffs.space, _points(tradeoffs, points[0])
    if (
        tradeoffs.is_linear
        or len({(len(p.found.masses), bool(p.proposal.rule.eps)) for p in points}) > 1
    ):
        return
    orders = [
        np.linalg.norm(first[:, None] - _points(tradeoffs, p), axis=2).argmin(1) for p in points
    ]
    if any(len(set(order)) < len(order) for order in orders):
        return
    rules = [point.proposal.rule.select(order) for point, order in zip(points, orders, strict=True)]
    planes = np.array([planes_of(space, rule) / (rule.eps or 1) for rule in rules])
    effects = np.array([[1, *point.earned[1:][weights[1:] > 0]] for point in points]).T
    target = effects @ chances
    for _ in range(CORRECTIONS):
        rule = rule_of(space, np.tensordot(chances, planes, 1), float(bool(rules[0].eps)))
        point = _measured(
            tradeoffs, Proposal(rule), lambda found: tradeoffs.payoffs.actions(weights, found.means)
        )
        yield point
        chances = (
            chances + np.linalg.lstsq(effects, target - [1, *point.earned[1:][weights[1:] > 0]])[0]
        )
        if np.abs(chances).max() > 2:
            return


def _points(tradeoffs: Tradeoffs, point: Point) -> Array:
    return tradeoffs.space.frame.inward(point.found.means)


def _as_table(tradeoffs: Tradeoffs, points: list[Point], chances: Array) -> Iterator[Point]:
    """On atoms a mix is a table of shares. Signals that are alike, or lead to one action, join."""
    space = tradeoffs.space
    means = np.vstack([_points(tradeoffs, point) for point in points])
    if not space.atomic or space.atoms.size * len(means) > MAX_TABLE:
        return
    states = torch.from_numpy(space.atoms.states)
    shares = np.hstack(
        [c * p.proposal.rule.assign(states).numpy() for p, c in zip(points, chances, strict=True)]
    )
    actions = np.concatenate(
        [0 * p.found.masses if p.actions is None else p.actions for p in points]
    ).astype(int)
    apart = np.linalg.norm(means[:, None] - means, axis=2)
    for reach in np.inf if tradeoffs.is_linear else ALIKE, ALIKE**3, EMPTY:
        leaders = ((apart <= reach) & (actions[:, None] == actions)).argmax(1)
        heads = np.unique(leaders)
        proposal = proposal_of(space, shares @ (leaders[:, None] == heads))
        taken = None if points[0].actions is None else actions[heads]
        point = _measured(
            tradeoffs,
            proposal,
            partial(_of_used, taken),
        )
        if _is_obeyed(tradeoffs, point):
            yield point


def _is_obeyed(tradeoffs: Tradeoffs, point: Point) -> bool:
    if point.actions is None:
        return True
    options = tradeoffs.payoffs.game(np.ones(len(point.earned)))._obeyed(point.found.means).numpy()
    return bool(np.isfinite(options[np.arange(len(options)), point.actions]).all())


def _lottery(points: list[Point], chances: Array) -> Point:
    rules, finds = [point.proposal.rule for point in points], [point.found for point in points]
    counts = [len(rule.sites) for rule in rules]
    draws = np.repeat(
        [[k, c, rule.eps] for k, (c, rule) in enumerate(zip(chances, rules, strict=True))],
        counts,
        axis=0,
    )
    sites, weights = (np.concatenate([rule[part] for rule in rules]) for part in (0, 1))
    rule = Rule(sites, weights, float(draws[:, 2].max()), rules[0].centre, draws)
    masses = np.concatenate([found.masses for found in finds]) * draws[:, 1]
    means, payoffs = (
        np.vstack([found.means for found in finds]),
        np.concatenate([found.payoffs for found in finds]),
    )
    revealing, posteriors = None, None
    if any(point.proposal.revealing for point in points):
        nothing = np.zeros((0, means.shape[1]))
        parts = [
            p.proposal.revealing or Revealing(nothing, nothing, np.zeros((n, 0)))
            for p, n in zip(points, counts, strict=True)
        ]
        statistics, directions, told = zip(*parts, strict=True)
        revealing = Revealing(
            np.vstack(statistics), np.vstack(directions), block_diag(*told).astype(bool)
        )
        clouds = [found.posteriors or Cloud(found.means, found.masses) for found in finds]
        weighted = [c * cloud.masses for c, cloud in zip(chances, clouds, strict=True)]
        posteriors = Cloud(np.vstack([cloud.states for cloud in clouds]), np.concatenate(weighted))
    error = float(chances @ [found.error for found in finds])
    found = Appraisal(
        masses > 0, masses, means, payoffs, float(masses @ payoffs), error, posteriors
    )
    actions = (
        None if points[0].actions is None else np.concatenate([point.actions for point in points])
    )
    return Point(
        Proposal(rule, revealing=revealing), found, chances @ [p.earned for p in points], actions
    )


def _of_used(actions: Array | None, found: Appraisal) -> Array | None:
    return None if actions is None else actions[found.used]
