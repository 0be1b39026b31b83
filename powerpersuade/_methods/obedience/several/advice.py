"""Advice as a method holds it: partitions, the moments of their cells, and what is said in each."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...._inputs import Array
from ...._solution.policies.diagram import Diagram


class Partition(NamedTuple):
    cells: Diagram
    moments: Array  # (cells, d + 1), of the user's states


@dataclass(frozen=True, eq=False)
class Advice:
    """A partition is drawn, and then a profile in the state's cell. It need not be obeyed."""

    partitions: Sequence[Partition]
    shares: Sequence[Array]  # for each, (cells, k): the probability of drawing it and each profile
    profiles: Array  # (k,), rising

    @classmethod
    def mixed(cls, chances: Array, parts: Sequence["Advice"]) -> "Advice":
        profiles = np.unique(np.concatenate([part.profiles for part in parts]))
        partitions: dict[Diagram, Partition] = {}
        shares: dict[Diagram, Array] = {}
        for chance, part in zip(chances / chances.sum(), parts, strict=True):
            places = np.searchsorted(profiles, part.profiles)
            for partition, own in zip(part.partitions, part.shares, strict=True):
                cells = partition.cells
                partitions[cells] = partition
                shares.setdefault(cells, np.zeros((len(cells), len(profiles))))
                shares[cells][:, places] += chance * own
        return cls(list(partitions.values()), list(shares.values()), profiles)

    @property
    def chances(self) -> Array:
        """Of each partition."""
        return np.array([own[0].sum() for own in self.shares])

    @cached_property
    def moments(self) -> Array:
        """Of each profile, (k, d + 1)."""
        pairs = zip(self.partitions, self.shares, strict=True)
        return np.sum([own.T @ partition.moments for partition, own in pairs], axis=0)

    def value(self, sender: Array) -> float:
        return float(np.vdot(sender[self.profiles], self.moments))
