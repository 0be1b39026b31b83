"""Which method advises several receivers."""

from collections.abc import Iterator

import numpy as np

from ...._judge.evidence import Multipliers
from ...._payoffs.game import RowWeights
from ...._planes import lift
from ...._problem.atom_table import AtomTable, Points
from ...._problem.extremes import prior_mean
from ...._problem.several import SeveralProblem
from ...._solution.policies.blend import Blend, Layer
from ...._solution.policies.diagram import Diagram
from ...base import Ending, Offer, Steps
from .diagrams import solve_by_diagrams
from .equilibria import best_pure
from .intervals import solve_on_intervals
from .on_atoms import policies_for, solve_on_atoms


def advise(problem: SeveralProblem) -> Steps:
    """Each runs only if those before it have left a gap."""
    space = problem.space
    if problem.is_one_program:
        yield from solve_on_atoms(problem)
    if space.dim == 1 and not space.is_simplex:
        yield from solve_on_intervals(problem)
    if space.dim >= 1 and not space.is_simplex:  # on a line, if the intervals were too many
        yield from solve_by_diagrams(problem)
    yield from plain_offers(problem)
    return Ending.DONE


def plain_offers(problem: SeveralProblem) -> Iterator[Offer]:
    """The best pure equilibrium if nothing is told; and over categories, if all is. If any."""
    yield Multipliers.zero()
    space, game = problem.space, problem.game
    mean = Points.at(lift(prior_mean(space)), np.ones(1))
    value, profile = best_pure(game, mean, problem.clock)
    if np.isfinite(value).all():
        silence = Diagram.silent(space)
        yield Blend((Layer(silence, np.ones((1, 1))),), silence, profile)
    if space.is_simplex:
        atoms = AtomTable.of(space)
        values, profiles = best_pure(game, atoms, problem.clock)
        if np.isfinite(values).all():
            joint = (np.arange(len(game.sender))[:, None] == profiles) * atoms.masses
            yield from policies_for(problem, joint, RowWeights.none())
