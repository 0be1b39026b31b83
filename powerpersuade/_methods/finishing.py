"""What can be had for any problem without a search, to make up for what the methods left out."""

from collections.abc import Iterator

import numpy as np

from .._bounds.certificate import FEW_MORE_PLANES, Bound, Certifier
from .._bounds.peaks import PeakFinder
from .._geometry.space import Space
from .._inputs import Array
from .._judge.doubts import of_many_beliefs
from .._judge.evidence import Evidence, Multipliers, Skimmed, Withheld
from .._payoffs.game import Game
from .._planes import voronoi_planes
from .._problem.appraisal import Appraised, appraise
from .._problem.clock import Clock
from .._problem.game import is_quick_to_reveal, revealing_planes
from .._problem.landscape import Landscape
from .._problem.problem import SEARCHED_SIGNALS, Problem
from .._solution.policies.base import Appraisal, Policy
from .._solution.policies.diagram import Diagram
from .._solution.policies.revealing import RevealingDiagram
from .._solution.policies.table import Table
from .._solution.price import Price
from .line.intervals.masses import curve_policies

WORTH_REVEALING = 1e-6  # in standard units: a cell that gains less by it stays a pool


def plain_policies(problem: Problem) -> Iterator[Policy]:
    """No information and, in a game, the receiver's own best action, if that is quick.

    With given masses: strips that have them and, unless they must be intervals, a draw by lot.
    """
    space = problem.space
    if problem.masses is None:
        yield Diagram.silent(space)
        if problem.game and is_quick_to_reveal(problem.game, space):
            yield _informing(problem.game, space)
        return
    if problem.monotone:
        yield from curve_policies(space, problem.masses)
        return
    if space.exact:
        landscape = Landscape(space.exact, problem.objective, Clock(), problem.masses)
        if iterate := landscape.at(strips(len(problem.masses), space.dim)):
            yield Diagram.of_planes(space, iterate.planes, 0.0)
    by_lot = np.column_stack([np.zeros((len(problem.masses), space.dim)), np.log(problem.masses)])
    yield Diagram.of_planes(space, by_lot, 1.0)


def _informing(game: Game, space: Space) -> Policy:
    if space.corners is None:
        return Diagram.of_planes(space, revealing_planes(game, space.frame), 0.0)
    replies = game.replies_in(space.corners)
    return Table.of_shares(space, 1.0 * (replies[:, None] == np.unique(replies)))


def strips(count: int, dim: int) -> Array:
    """Planes for parallel cells, askew so that no face of a box is parallel to them."""
    direction = np.sqrt(np.arange(1, dim + 1) / dim)
    return voronoi_planes(np.outer(np.linspace(-1, 1, count), direction))


def quick_evidence(problem: Problem, appraisal: Appraisal) -> Evidence:
    """In a game, the most that any action pays. Else the tangents at the heaviest means, raised."""
    if problem.game:
        return Multipliers.zero()
    if doubt := of_many_beliefs(problem):
        return Withheld(doubt)
    means = _standard_means(problem, appraisal)
    heaviest = means[np.argsort(-appraisal.masses)[:SEARCHED_SIGNALS]]
    bound = _certifier(problem, means).certify(problem.objective.tangents(heaviest)[1], heaviest)
    return evidence_of(problem, bound)


def tangent_evidence(problem: Problem, appraisal: Appraisal) -> Evidence:
    """The tangents at all of a policy's means, and more where those leave the bound loose."""
    if problem.game or of_many_beliefs(problem):
        return quick_evidence(problem, appraisal)
    means = _standard_means(problem, appraisal)
    values, planes = problem.objective.tangents(means)
    earned = float(appraisal.masses @ values)
    bound = _certifier(problem, means[:0]).best(planes, means, earned, problem.aim, FEW_MORE_PLANES)
    return evidence_of(problem, bound)


def evidence_of(problem: Problem, bound: Bound) -> Skimmed:
    return Skimmed(problem.objective.price_of(Price(bound.planes)))


def _standard_means(problem: Problem, appraisal: Appraisal) -> Array:
    return problem.space.domain.retract(problem.space.frame.inward(appraisal.means))


def _certifier(problem: Problem, probes: Array) -> Certifier:
    if problem.hints is not None:
        probes = np.vstack([probes, problem.hints])
    space = problem.space
    return Certifier(
        PeakFinder(problem.objective, probes), space.exact or space.whole, problem.clock
    )


def revealing_policies(problem: Problem, best: Appraised) -> Iterator[Policy]:
    """Reveal all of the states, or the cells of the best policy that earn more so."""
    yield RevealingDiagram.everything(problem.space)
    if best.policy.revealed.any() or len(best.policy) == 1:
        return
    if len(best.policy) > SEARCHED_SIGNALS:  # thin cells are dear to measure, and gain nothing
        return
    diagram = best.policy.diagram
    every_cell = RevealingDiagram.of_cells(diagram, np.full(len(diagram), True))
    revealed = appraise(problem.objective, every_cell)
    gains = np.zeros(len(diagram))
    gains[revealed.used] = revealed.payoffs - best.appraisal.payoffs[revealed.used]
    flags = gains > WORTH_REVEALING * problem.objective.scale
    if flags.any() and not flags.all():
        yield RevealingDiagram.of_cells(diagram, flags)
