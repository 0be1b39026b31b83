"""A prior on a line: solve on intervals, and cut them where the multipliers change the advice.

Each round about halves the interval that holds an optimal cut, and so quarters the gap.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ...._geometry.line import intervals
from ...._inputs import Array
from ...._judge.several import Obstacle
from ...._linear import Unsolved
from ...._numbers import EMPTY
from ...._payoffs.game import RowWeights
from ...._problem.game import standard_planes
from ...._problem.several import SeveralProblem
from ...._solution.policies.diagram import Diagram
from ...base import Draft, Offer, Progress, Step
from .advice import Advice
from .cells import Cells
from .program import Disobeyed

FIRST_CELLS = 32  # cost little more to solve for than one, and spare five rounds
FIRST_SHARE = 0.125  # of the cells that a large game can afford: the rest is left for cuts
DRAWS_A_CELL = 32  # place the first cuts at about equal masses
MOST_ROUNDS = 60  # more halvings than float64 has digits
SAME_SLOPE = 1e-6  # of the slopes' range: what the multipliers' last digits leave of a tie
AIM = 1e-10  # of the stakes, whatever the tolerance: the last digits cost a few small rounds


def solve_on_intervals(problem: SeveralProblem) -> Iterator[Step]:
    cells = Cells(problem)
    count = max(1, min(FIRST_CELLS, int(FIRST_SHARE * problem.most_atoms)))
    draws = np.sort(problem.space.draw(count * DRAWS_A_CELL, problem.rng)[:, 0])
    cuts = np.unique(draws[DRAWS_A_CELL::DRAWS_A_CELL])
    multipliers = lowest = None
    offers = None
    for _ in range(MOST_ROUNDS):
        try:
            advice, multipliers = cells.best_in(_between(cells, cuts), multipliers)
        except Disobeyed as reason:
            yield Obstacle(reason.multipliers)
            new = _cuts_of(Cells(replace(problem, game=problem.game.unpaid())), reason.multipliers)
        except Unsolved:
            break
        else:
            reply = cells.reply_to(multipliers)
            if lowest is None or reply.bound < lowest.bound:
                lowest = reply
            if cells.is_obeyed(advice):
                offers = partial(_offers, cells, cuts, advice, lowest.multipliers)
                yield Draft(cells.value(advice), offers)
            yield Progress(cells.value(advice), lowest.bound, len(advice.profiles))
            least = lowest.bound - AIM * cells.stakes(advice)
            if cells.value(advice) >= least:
                yield from _without_stripes(cells, cuts, advice, multipliers, least)
                break
            new = _cuts_of(cells, multipliers)
        new = new[np.abs(new[:, None] - cuts).min(1, initial=np.inf) > EMPTY]
        if not len(new) or len(cuts) > problem.most_atoms:
            break
        cuts = np.union1d(cuts, new)
    if offers:
        yield from offers()


def _between(cells: Cells, cuts: Array) -> Diagram:
    """The slopes are evenly spaced, so that a thin interval keeps its digits."""
    slopes = np.arange(len(cuts) + 1.0)
    return cells.of_planes(np.column_stack([slopes, -np.append(0, cuts.cumsum())]))


def _cuts_of(cells: Cells, multipliers: RowWeights) -> Array:
    space = cells.space
    planes = standard_planes(cells.contending(multipliers)[1], space.frame)
    return intervals(planes, space.domain.low[0], space.domain.high[0])[1][1:-1]


def _without_stripes(
    cells: Cells, cuts: Array, advice: Advice, multipliers: RowWeights, least: float
) -> Iterator[Offer]:
    """Profiles that tie over a stretch take turns in it. Even shares often earn `least` as well."""
    slopes = standard_planes(cells.game.priced(multipliers)[advice.profiles], cells.space.frame)[
        :, 0
    ]
    is_bent = np.abs(np.diff(advice.shares[0] @ slopes)) > SAME_SLOPE * np.ptp(slopes)
    with suppress(Disobeyed, Unsolved):
        even, _ = cells.best_in(_between(cells, cuts[is_bent]), multipliers)
        if cells.value(even) >= least:
            yield from _offers(cells, cuts[is_bent], even, multipliers)


def _offers(cells: Cells, cuts: Array, advice: Advice, multipliers: RowWeights) -> Iterator[Offer]:
    """First without the cuts that part nothing. That may move an atom that lies on a cut."""
    shares = advice.shares[0]
    matter = np.diff(shares, axis=0).any(1)
    joined = cells.measured(_between(cells, cuts[matter]))
    plainer = Advice([joined], [shares[np.append(True, matter)]], advice.profiles)
    yield from cells.offers(plainer, multipliers)
    yield from cells.offers(advice, multipliers)
