"""Solve a game plus a concave term. Within one action's region, that is a concave problem.

A tangent of the term for each action makes a game that pays at least as much, so that game's bound
is a bound here. At the optimum's own means, it is tight.
"""

from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ..._bounds.obedience import obedience_price
from ..._geometry.space import Space
from ..._inputs import Array, normalised
from ..._judge.evidence import Multipliers, Probed
from ..._judge.margins import MEAN_ERRORS
from ..._judge.sensitivity import Sensitivity
from ..._linear import Unsolved
from ..._payoffs.game import Game, RowWeights
from ..._payoffs.joint import JointGame
from ..._payoffs.weighted import Weighted
from ..._planes import lift
from ..._problem.appraisal import appraise
from ..._problem.atom_table import AtomTable, Points
from ..._problem.convexity import convexity_of
from ..._problem.objective import Objective
from ..._problem.problem import Problem
from ..._solution.policies.base import Policy
from ..._solution.policies.diagram import Diagram
from ..._transport.matching import matching_planes
from ..base import Draft, Ending, Offer, Progress, Step, Steps
from ..obedience.barrier.method import solve_by_barrier
from .advice import Advice, Adviser, unit_of
from .cuts import Cuts
from .signals import LEAST_MASSES, Signals
from .tangents import ConcaveTerm

MOST_CURVATURES = 4096  # actions times dimensions: each is a row of a dense system
POINTS, FEW_POINTS = 2**14, 2**9  # that stand for a prior: for Newton's method, and for cuts
MOST_CUT_ENTRIES = 2**13  # of a joint law in the linear program
CUT_ROUNDS, CUT_PATIENCE = 400, 40  # few kinks take a dozen; the second is without halving the gap
CUT_AIM = 1e-2  # of the problem's
# Of a row's terms: what a softmax keeps in hand, where the points only stand for the prior.
MARGINS = 1e-5, 1e-4, 1e-3, 1e-2


def may_be_game_and_concave_on_atoms(problem: Problem) -> bool:
    return _is_game_and_more(problem) and _is_own_table(problem.space)


def may_be_other_game_and_concave(problem: Problem) -> bool:
    return _is_game_and_more(problem) and not _is_own_table(problem.space)


def _is_own_table(space: Space) -> bool:
    """Whether its atoms are few enough to work on. A line has a quicker method for many."""
    most = FEW_POINTS if space.dim == 1 else POINTS
    return space.is_simplex or (space.atomic and space.atoms.size <= most)


def _is_game_and_more(problem: Problem) -> bool:
    game = problem.game_term
    if game is None or problem.game:
        return False
    return len(game.sender) * (problem.space.dim + 1) <= MOST_CURVATURES


def solve_by_regions(problem: Problem) -> Steps:
    assert isinstance(problem.payoff, Weighted)
    cost = Objective(problem.space, Weighted(None, problem.payoff.times(-1.0)))
    if not convexity_of(cost, None, quick_if_quadratic=False).is_convex:
        return Ending.NOT_MINE
    if _is_own_table(problem.space):
        return (yield from _on_atoms(_Regions(problem, AtomTable.of(problem.space))))
    return (yield from _on_points(problem))


class _Regions:
    """The problem on some atoms. It holds the best joint law, and the tangents with the bound."""

    def __init__(self, problem: Problem, atoms: AtomTable) -> None:
        assert problem.game_term
        rest = problem.objective.rest
        self.problem = problem
        self.game = problem.game_term
        self.atoms = atoms
        self.unit = unit_of(self.game, atoms, floor=rest.scale)
        self.aim = problem.reachable_aim * problem.objective.scale
        self.term = ConcaveTerm(rest, atoms, self.unit)
        self.adviser = Adviser(self.game, atoms, self.term, self.unit, problem.clock)
        self.signals = Signals(problem, self.game, atoms, self.unit)
        self.joint = np.zeros((len(self.game.sender), len(atoms)))
        self.value = -np.inf
        self.linear = self.game
        self.multipliers = RowWeights.none()
        self.bound = np.inf

    @property
    def is_closed(self) -> bool:
        return self.bound - self.value <= CUT_AIM * self.aim

    def by_newton(self) -> Generator[Step, None, Advice]:
        for advice in self.adviser.rounds(np.arange(len(self.joint))):
            self._keep_bound(self.term.tangents(advice.joint), advice.multipliers, advice.joint)
            self._keep_law(self.signals.of_advice(self.adviser, advice))
            yield from self._report()
        return advice

    def by_cuts(self, start: Array) -> Iterator[Step]:
        """`start` has a trace in every entry."""
        cuts = Cuts(self.adviser, self.term)
        cuts.cut_towards(start, start)
        least_gap, stale = np.inf, 0
        for _ in range(CUT_ROUNDS):
            relaxed = cuts.solve()
            self._keep_bound(relaxed.planes, relaxed.multipliers, start + relaxed.joint)
            self._keep_law(self.signals.best_between(self.joint, relaxed.joint))
            yield from self._report()
            stale += 1
            if self.bound - self.value < least_gap / 2:
                least_gap, stale = self.bound - self.value, 0
            if self.is_closed or stale > CUT_PATIENCE:
                break
            cuts.cut_towards(relaxed.joint, self.joint + LEAST_MASSES[-1] * self.atoms.masses)
            self.problem.clock.spend(1)
        self.joint = self.signals.plainest(partial(self.adviser.mended, self.joint), self.value)

    def _keep_law(self, joint: Array) -> None:
        value = self.signals.value(joint)
        if value > self.value:
            self.joint, self.value = joint, value

    def _keep_bound(self, planes: Array, multipliers: RowWeights, near: Array) -> None:
        linear = self.term.linearised(self.game, planes, self.signals.means(near))
        heights = self.atoms.heights(linear.priced(multipliers)[:, self.atoms.columns])
        bound = float(self.atoms.masses @ heights.max(0))
        if bound < self.bound:
            self.linear, self.multipliers, self.bound = linear, multipliers, bound

    def _report(self) -> Iterator[Step]:
        yield Draft(self.value, self._offers_if_stopped)
        yield Progress(self.value, self.bound, int(self.joint.any(1).sum()))

    def _offers_if_stopped(self) -> Iterator[Offer]:
        yield self.evidence(self.multipliers)
        if _is_own_table(self.problem.space):
            yield from self.signals.hurried(self.joint)

    def evidence(self, multipliers: RowWeights) -> Probed:
        return Probed(obedience_price(self.problem.space, self.linear, multipliers))

    def best_among(self, actions: Array) -> Array:
        *_, advice = self.adviser.rounds(actions)
        return self.signals.of_advice(self.adviser, advice)


def _solved(regions: _Regions) -> Iterator[Step]:
    advice = yield from regions.by_newton()
    if not regions.is_closed and regions.joint.size <= MOST_CUT_ENTRIES:
        with suppress(Unsolved):
            yield from regions.by_cuts(advice.joint)


def _on_atoms(regions: _Regions) -> Steps:
    yield from _solved(regions)
    yield Sensitivity(regions.bound, regions.multipliers)
    yield regions.evidence(regions.multipliers)
    return (yield from regions.signals.offers(regions.joint, regions.best_among))


def _on_points(problem: Problem) -> Steps:
    """Points give the tangents. The policy and the bound are then for the prior itself."""
    regions = _Regions(problem, _points(problem, POINTS))
    yield from regions.by_newton()
    if regions.bound - regions.value > regions.aim:  # it has kinks
        regions = _Regions(problem, _points(problem, FEW_POINTS))
        yield from _solved(regions)
    yield Sensitivity(regions.bound, regions.multipliers)
    yield regions.evidence(regions.multipliers)
    yield from _of_game(regions, regions.linear)
    if problem.randomize and problem.masses is None:
        yield from _softmaxes(regions)
        return Ending.AT_LIMIT
    yield from _of_game(regions, regions.game)  # the tangents are those of a policy not allowed
    return Ending.DONE


def _points(problem: Problem, count: int) -> AtomTable:
    """They are reweighted a little, to have the prior's mean."""
    space = problem.space
    cloud = space.law.nodes(count)
    points = space.frame.inward(cloud.states)
    tilts = np.exp(points @ (space.mean[:-1] - cloud.masses @ points))
    return Points.at(lift(cloud.states), normalised(cloud.masses * tilts))


def _of_game(regions: _Regions, game: Game) -> Iterator[Offer]:
    """Its policies and multipliers. If the tangents' game has only one optimum, it is ours too."""
    module = JointGame([game]).paying(game.sender)
    with closing(solve_by_barrier(replace(regions.problem, payoff=module))) as steps:
        for step in steps:
            if isinstance(step, Policy):
                yield step
            elif isinstance(step, Multipliers) and len(step.weighted.rows):
                yield regions.evidence(step.weighted)


def _softmaxes(regions: _Regions) -> Iterator[Policy]:
    """With the best law's masses and means, kept clear of the receiver's ties."""
    problem = regions.problem
    space = problem.space
    states = regions.term.standard_states
    for margin in MARGINS:
        joint = regions.signals.pooled_down(
            regions.adviser.mended(regions.joint, LEAST_MASSES[0], margin)
        )
        actions = np.flatnonzero(joint.any(1))
        if len(actions) == 1:
            yield Diagram.silent(space)
            return
        target = joint[actions] @ states
        masses = regions.atoms.masses
        logits = matching_planes(states, masses, target, 0 * target, problem.clock.check)
        policy = Diagram.of_planes(space, logits, 1.0, target)
        if _is_surely_obeyed(problem, regions.game, policy, actions):
            yield policy
            return


def _is_surely_obeyed(problem: Problem, game: Game, policy: Policy, actions: Array) -> bool:
    appraisal = appraise(problem.objective, policy)
    errors = 0 * appraisal.means if appraisal.mean_errors is None else appraisal.mean_errors
    for action, mean, error in zip(actions[appraisal.used], appraisal.means, errors, strict=True):
        advantages = game.advantages(action)
        if (advantages @ lift(mean) < MEAN_ERRORS * np.abs(advantages[:, :-1]) @ error).any():
            return False
    return True
