"""Tell many cells as a few regions: those that reveal, fans of thin ones, and pools."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._geometry.space import Space
from .._inputs import Array
from .._planes import places_by_label
from .regions import FAN, POOL, REVEAL, Region, Shape, abridged, point_in_words

LEAST_CELLS = 5  # of a fan, or of a region that stands in for revealing
LONG_SIDE = 0.2  # of a cell's boundary: the cells of a fan in the plane share longer ones
UNLIKE = 20.0  # a cell that is so many times heavier than its neighbour is not of its family
SLIGHT_MASS = 5e-4  # the sentence leaves out a lighter region, which would read as 0.0%


class _Part(NamedTuple):
    signals: Array  # in a fan, in order along it
    told: int  # in how many directions the position is told


def outline(
    space: Space, planes: Array, masses: Array, means: Array, told: Array, revealed: Array
) -> Shape | None:
    """`told` has the directions that each cell stands in for. None if all are plain pools."""
    points = space.frame.inward(means)
    parts = _parts(_Contacts.of(space, planes), masses, points, told, revealed > 0)
    if not any(part.told for part in parts):
        return None
    parts.sort(key=lambda part: (-part.told, -masses[part.signals].sum()))
    stand_ins = np.zeros(len(masses), dtype=int)
    for part in parts:
        stand_ins[part.signals] = part.told
    stand_ins[revealed > 0] = 0
    kinds = [_kind(part, space.dim) for part in parts]
    regions = tuple(
        Region(kind, float(masses[part.signals].sum()), None, None)
        for kind, part in zip(kinds, parts, strict=True)
    )
    fans = tuple(part.signals for kind, part in zip(kinds, parts, strict=True) if kind == FAN)
    sentence = _sentence(space, parts, masses, means)
    return Shape(regions, sentence, stand_ins if stand_ins.any() else None, fans)


def _kind(part: _Part, dim: int) -> str:
    if not part.told:
        return POOL
    return REVEAL if part.told == dim else FAN


class _Contacts(NamedTuple):
    """Pairs of cells that touch."""

    first: Array
    second: Array
    shares: Array  # of the boundary of the one whose boundary is longer

    @classmethod
    def of(cls, space: Space, planes: Array) -> "_Contacts":
        """Above three dimensions, nearly all cells touch."""
        if space.solid is None:
            first, second = np.triu_indices(len(planes), 1)
            return cls(first, second, np.ones(len(first)))
        surface = space.solid.cells(planes)[0]
        boundaries = np.bincount(surface.cells, surface.areas(), len(planes))
        inner = surface.inner()
        longer = np.maximum(boundaries[inner.cells], boundaries[inner.neighbours])
        shares = inner.areas() / longer if space.dim == 2 else np.ones(len(longer))
        return cls(inner.cells, inner.neighbours, shares)

    def graph(self, links: Array, count: int) -> sparse.csr_array:
        ends = self.first[links], self.second[links]
        return sparse.csr_array((np.ones(len(ends[0])), ends), shape=(count, count))


def _parts(
    contacts: _Contacts, masses: Array, points: Array, told: Array, reveals: Array
) -> list[_Part]:
    first, second, shares = contacts
    count, dim = points.shape
    are_alike = np.abs(np.log(masses[first] / masses[second])) < np.log(UNLIKE)
    are_joined = (told[first] == dim) | (are_alike & (shares > LONG_SIDE))
    links = (told[first] == told[second]) & (told[first] > 0) & are_joined
    if dim == 2:  # where three or more fans meet, each ends
        sides = np.bincount(np.append(first[links], second[links]), minlength=count)
        is_fork = (sides > 2) & (told == 1)
        links &= ~(is_fork[first] | is_fork[second])
    graph = contacts.graph(links, count)
    labels = csgraph.connected_components(graph, directed=False)[1]
    is_family = (np.bincount(labels)[labels] >= LEAST_CELLS) | reveals
    hosts = _hosts(contacts, labels, is_family, told > 0, masses)
    parts = []
    for label, signals in places_by_label(hosts):
        members = signals[labels[signals] == label]
        if label < 0:
            parts += [_Part(signals[[k]], 0) for k in range(len(signals))]
        elif told[members[0]] == dim:
            parts.append(_Part(signals, dim))
        else:
            parts.append(_Part(_in_order(graph, members, signals, points), int(told[members[0]])))
    return parts


def _hosts(
    contacts: _Contacts, labels: Array, is_family: Array, is_bent: Array, masses: Array
) -> Array:
    """The family of each cell, or −1 for a pool. Where families meet, odd thin cells join one."""
    hosts = np.where(is_family, labels, -1)
    order = np.argsort(contacts.shares)  # so that the longest side has the last word
    ends = np.column_stack([contacts.first, contacts.second])[order]
    cells, neighbours = ends.ravel(), ends[:, ::-1].ravel()
    is_thin = is_bent[cells] & (masses[cells] < UNLIKE * masses[neighbours])
    while (joins := is_thin & (hosts[cells] < 0) & (hosts[neighbours] >= 0)).any():
        hosts[cells[joins]] = hosts[neighbours[joins]]
    return hosts


def _in_order(graph: sparse.csr_array, members: Array, signals: Array, points: Array) -> Array:
    """In the plane by a walk from one end, with the odd cells beside their nearest member.

    In more dimensions, along the direction in which the means vary most.
    """
    if points.shape[1] > 2:
        centred = points[signals] - points[signals].mean(0)
        return signals[np.argsort(centred @ np.linalg.svd(centred, full_matrices=False)[2][0])]
    end = csgraph.breadth_first_order(graph, members[0], directed=False)[0][-1]
    walk = csgraph.depth_first_order(graph, end, directed=False)[0]
    if tuple(points[walk[0]]) > tuple(points[walk[-1]]):
        walk = walk[::-1]
    odd = np.setdiff1d(signals, members)
    nearest = np.linalg.norm(points[odd, None] - points[walk], axis=2).argmin(1)
    return np.insert(walk, nearest + (2 * nearest > len(walk)), odd)


def _sentence(space: Space, parts: list[_Part], masses: Array, means: Array) -> str:
    spreads = space.frame.spreads

    def place(signals: Array) -> str:
        return point_in_words(np.average(means[signals], 0, masses[signals]), spreads)

    clauses = []
    for signals, told in parts:
        mass = masses[signals].sum()
        share = "all the states" if len(parts) == 1 else f"{mass:.1%} of the states"
        if not told or mass < SLIGHT_MASS:
            continue
        if told == space.dim:
            clauses.append(f"reveal {share}, round {place(signals)}")
        elif told == 1 and space.solid:
            start, end = place(signals[:1]), place(signals[-1:])
            curve = f"the curve from {start} to {end}"
            if start == end:
                curve = f"a closed curve through {start}"
            clauses.append(f"in a fan of {share}, reveal the position along {curve}")
        else:
            directions = "one direction" if told == 1 else f"{told} directions"
            clauses.append(f"in a fan of {share}, reveal the position in {directions}")
    pools = [signals for signals, told in parts if not told]
    if len(pools) > 2:
        clauses.append(f"pool the rest in {len(pools)} signals")
    elif pools:
        clauses.append("pool the rest at " + " and ".join(map(place, pools)))
    return abridged(clauses)
