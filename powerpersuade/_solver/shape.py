"""Describe a policy by its regions and in a sentence."""

import itertools
import math
from typing import NamedTuple

import numpy as np
import torch

from .._geometry.space import Space
from .._inputs import Array, Names
from .._problem.problem import Factor
from .._solution import regions
from .._solution.regions import BI_POOL, POOL, PROJECT, REVEAL, Region, Stretch
from .._solution.report import axis_names
from .contest import Contest

TOLD_STATISTICS = 3  # the sentence counts the others


class Shape(NamedTuple):
    regions: tuple[Region, ...] | None = None  # None if each signal is a pool
    sentence: str = ""


def shape_of(contest: Contest, names: Names) -> Shape:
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
