"""Categories, or a sample that is not large: the whole program, solved exactly."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import numpy as np

from ...._inputs import Array
from ...._judge.evidence import Multipliers
from ...._judge.several import Obstacle
from ...._linear import Unsolved
from ...._payoffs.game import RowWeights
from ...._problem.atom_table import AtomTable
from ...._problem.game import standard_planes
from ...._problem.several import SeveralProblem
from ...._solution.policies.base import Policy
from ...._solution.policies.blend import Blend, Layer
from ...._solution.policies.diagram import Diagram
from ...._solution.policies.table import Table
from ...base import Draft, Offer, Progress, Step
from ..atoms.optimum import Optimum
from ..atoms.program import Obeyed
from .cells import Cells, shares_of
from .program import Disobeyed, program_for, used_profiles

MOST_LOGITS = 256  # signals times (d + 1): a softmax with more is slow to match


def solve_on_atoms(problem: SeveralProblem) -> Iterator[Step]:
    """By HiGHS; and if that leaves the judge wanting, in 150 digits."""
    atoms = AtomTable.of(problem.space)
    program = program_for(problem.game, atoms, problem.clock)
    payoffs = atoms.heights(problem.game.sender[:, atoms.columns])
    best = None
    try:
        for best in program.rounds():
            value = float(np.einsum("ps,ps", payoffs, best.joint))
            yield Draft(value, partial(_offers, problem, best))
            yield Progress(value, np.inf, len(used_profiles(best.joint)))
    except Disobeyed as reason:
        yield Obstacle(reason.multipliers)
    except Unsolved:
        pass
    if best:
        yield from _offers(problem, best)
    optimum = Optimum(problem.game, atoms, problem.clock)
    with suppress(Unsolved):
        for best in optimum.precisely(program.pairs, program.basis):
            yield from _offers(problem, best)


def _offers(problem: SeveralProblem, best: Obeyed) -> Iterator[Offer]:
    yield Multipliers(best.multipliers)
    yield from policies_for(problem, best.joint, best.multipliers)


def policies_for(problem: SeveralProblem, joint: Array, guide: RowWeights) -> Iterator[Policy]:
    """With this joint law of profile and atom. The second is for when the first is not obeyed."""
    space = problem.space
    profiles, shares = shares_of(joint)
    if space.dim == 0:
        diagram = Diagram.on_one_state(space.frame.centre, shares[0])
        yield Table(diagram, diagram.sites.copy(), profiles)
        return
    if space.atoms.size <= space.dim + 1:  # then every table is a softmax
        yield Table.of_shares(space, shares, None, profiles)
        return
    planes = standard_planes(problem.game.priced(guide)[profiles], space.frame)
    if planes.size <= MOST_LOGITS:
        yield Table.of_shares(space, shares, planes, profiles, problem.clock.check)
    cells = Cells(problem)
    nearest = Layer(cells.around(space.frame.inward(space.atoms.states)), shares)
    yield Blend((nearest,), cells.of_planes(planes), profiles)
