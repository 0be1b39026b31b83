"""Describe a policy by its regions and in a sentence."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch

from .._geometry.space import Space
from .._inputs import Array, Names
from .._numbers import NEGLIGIBLE
from .._problem.problem import Factor
from .._solution import regions
from .._solution.regions import BI_POOL, POOL, PROJECT, REVEAL, Region, Stretch
from .._solution.report import SHOWN_SIGNALS, axis_names
from .contest import Contest

ALIKE = 1e-3  # in mass: policies whose regions are this close have one shape
TOLD_STATISTICS = 3  # the sentence counts the others


class Shape(NamedTuple):
    regions: tuple[Region, ...] | None = None  # None if each signal is a pool
    sentence: str = ""
    stand_ins: Array | None = None


def shape_of(contest: Contest, names: Names) -> Shape:
    if not contest.parts:
        return _shape(contest, names)._replace(stand_ins=_stand_ins(contest))
    chances, shapes = (
        [chance for chance, _ in contest.parts],
        [shape_of(c, names) for _, c in contest.parts],
    )
    each = [
        s.regions or [Region(POOL, m, None, None) for m in c.found.masses.tolist()]
        for s, (_, c) in zip(shapes, contest.parts, strict=True)
    ]
    thin = [
        np.zeros(len(c.found.masses)) if s.stand_ins is None else s.stand_ins
        for s, (_, c) in zip(shapes, contest.parts, strict=True)
    ]
    stand_ins = np.concatenate(thin) if any(map(np.any, thin)) else None
    if len(shapes) == 1 or (shapes[0].sentence and all(_alike(each[0], one) for one in each)):
        return shapes[0]._replace(stand_ins=stand_ins)
    parts = [
        r._replace(mass=float(r.mass * c))
        for c, one in zip(chances, each, strict=True)
        for r in one
    ]
    told = [
        f"with probability {c:.3g}, {s.sentence.replace(';', ',')}"
        for c, s in zip(chances, shapes, strict=True)
        if s.sentence
    ]
    return Shape(
        tuple(sorted(parts, key=lambda region: region.interval or ())), "; ".join(told), stand_ins
    )


def _alike(first: Sequence[Region], second: Sequence[Region]) -> bool:
    pairs = list(zip(first, second, strict=False))
    return len(first) == len(second) and all(
        a.kind == b.kind and abs(a.mass - b.mass) < ALIKE for a, b in pairs
    )


def _stand_ins(contest: Contest) -> Array | None:
    """For a finite policy, how many statistics each signal tells so finely as to reveal them."""
    space, means = contest.problem.space, contest.found.means
    if contest.proposal.revealing or len(means) <= SHOWN_SIGNALS:
        return None
    counts = np.full(len(means), space.dim * (contest.reveals_all and not contest.proposal.factors))
    for factor in contest.proposal.factors:
        along = space.frame.inward(means) @ factor.axis
        for low, high in [(s.low, s.high) for s in factor.stretches if s.kind == REVEAL]:
            counts += (along >= low - NEGLIGIBLE) & (along <= high + NEGLIGIBLE)
    return counts if counts.any() else None


def _shape(contest: Contest, names: Names) -> Shape:
    space, proposal, found = contest.problem.space, contest.proposal, contest.found
    centre, unit = space.frame.centre, space.frame.backward
    if len(centre) == 1:
        if proposal.factors:
            stretches = [s.placed(centre[0], unit.item()) for s in proposal.factors[0].stretches]
        else:
            ends, atoms = (
                np.append(space.law.low, space.law.high),
                space.atoms if space.atomic else None,
            )
            stretches = regions.stretches_of(
                proposal.rule, found.masses, found.means[:, 0], ends, atoms
            )
        if space.law.bounded:  # the ends as the user gave them
            stretches[0] = stretches[0]._replace(low=space.law.low.item())
            stretches[-1] = stretches[-1]._replace(high=space.law.high.item())
        return Shape(tuple(s.region() for s in stretches), regions.sentence(stretches, unit.item()))
    if proposal.factors and not space.is_simplex:
        return _of_product(space, proposal.factors, axis_names(names, len(centre)))
    told = None if proposal.revealing is None else proposal.revealing.told.any(1)
    if contest.reveals_all or (told is not None and told.all()):
        return Shape((Region(REVEAL, 1.0, None, None),), "reveal all")
    if told is None:
        return Shape()
    mass, pools = float(found.masses[told].sum()), found.masses[~told].tolist()
    parts = *(Region(POOL, one, None, None) for one in pools), Region(REVEAL, mass, None, None)
    return Shape(parts, f"reveal {mass:.1%} of the states; pool the rest in {len(pools)} signals")


def _of_product(space: Space, factors: tuple[Factor, ...], names: list[str]) -> Shape:
    rows = np.array([factor.axis for factor in factors]) @ space.frame.forward.T
    lengths = np.linalg.norm(rows, axis=1)
    rows /= lengths[:, None]
    parts = tuple(_region(one, rows) for one in itertools.product(*(f.stretches for f in factors)))
    if len(parts) == 1 and parts[0].kind != PROJECT:
        return Shape(parts, f"{parts[0].kind} all")
    clauses = []
    for factor, row, length in zip(factors, rows, lengths, strict=True):
        kinds, name = [s.kind for s in factor.stretches], regions.combination(row, names)
        stretches = [s.placed(row @ space.frame.centre, 1 / length) for s in factor.stretches]
        if kinds == [REVEAL]:
            clauses.append(f"reveal {name}")
        elif kinds != [POOL]:
            clauses.append(
                f"of {name}, {regions.sentence(stretches, 1 / length).replace(';', ',')}"
            )
    more = [f"and so for {len(clauses) - TOLD_STATISTICS} more statistics"] * (
        len(clauses) > TOLD_STATISTICS
    )
    rest = ["tell nothing else"] * (len(clauses) < len(factors))
    return Shape(parts, "; ".join(clauses[:TOLD_STATISTICS] + more + rest))


def _region(stretches: tuple[Stretch, ...], rows: Array) -> Region:
    kinds, mass = np.array([s.kind for s in stretches]), math.prod(s.mass for s in stretches)
    if (kinds == REVEAL).all():
        return Region(REVEAL, mass, None, None)
    if (kinds == REVEAL).any():
        return Region(PROJECT, mass, None, torch.from_numpy(rows[kinds == REVEAL]))
    return Region(BI_POOL if (kinds == BI_POOL).any() else POOL, mass, None, None)
