"""Whoever must be content with the advice. Each kind of party has obedience rows of its own.

A party numbers her choices as situation · options + action. In a profile's number, her action is
the digit whose place value is her `stride`.
"""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._inputs import Array
from ..._planes import places_by_label
from ..game import EVERY, Comparison, Rows, RowWeights

LONG_TAKE = 2**10  # profiles: with so many, a call for each column is the quickest way to read them


def blank_tables(count: int, profiles: int, width: int) -> Array:
    """Of this shape, with the profiles next to each other in memory.

    There are often thousands of them to a few columns, and NumPy is slow along a short axis.
    """
    return np.zeros((count, width, profiles)).transpose(0, 2, 1)


class Party(Rows):
    options: int  # her actions

    @property
    @abstractmethod
    def situations(self) -> int:
        """That she can tell apart before she acts, beside her own advice."""

    @abstractmethod
    def choices_at(self, profiles: Array, columns: Array) -> Array:
        """Her advice at each pair of a profile and a column, (m,)."""

    @abstractmethod
    def alternatives(self, profiles: Array, columns: Array) -> Array:
        """What each of her actions would pay her there, (m, options)."""


@dataclass(frozen=True, eq=False)
class Player(Party):
    """A receiver. Deviating changes her action alone."""

    table: Array  # (profiles, d + 1)
    options: int
    stride: int

    def actions_in(self, profiles: Array) -> Array:
        turns = profiles // self.stride
        return turns - turns // self.options * self.options  # NumPy's % is slow on integers

    def swapped(self, profiles: Array) -> Array:
        """Each profile with each of her actions in the place of her own, (options, m)."""
        changes = np.arange(self.options)[:, None] - self.actions_in(profiles)
        return profiles + changes * self.stride

    def alternatives(self, profiles: Array, columns: Array) -> Array:
        return self.table[self.swapped(profiles), columns].T

    def compared(
        self, advice: int, deviations: Array, columns: Array | slice = EVERY
    ) -> tuple[Array, Array]:
        profiles = self.profiles_with(advice)
        deviated = profiles + (deviations - advice)[:, None] * self.stride
        return self.planes(profiles, columns), self.planes(deviated, columns)

    def planes(self, profiles: Array, columns: Array | slice = EVERY) -> Array:
        """(..., columns), laid out as in `blank_tables`."""
        table = self._by_column
        numbers = np.arange(len(table))[columns]
        if profiles.size < LONG_TAKE:
            return np.moveaxis(table[numbers.reshape(-1, *[1] * profiles.ndim), profiles], 0, -1)
        planes = np.empty((len(numbers), *profiles.shape))
        for row, column in zip(planes, numbers, strict=True):
            table[column].take(profiles, out=row, mode="clip")  # which alone writes in place
        return np.moveaxis(planes, 0, -1)

    @cached_property
    def _by_column(self) -> Array:
        return np.ascontiguousarray(self.table.T)


@dataclass(frozen=True, eq=False)
class InPrivate(Player):
    """She hears only her own advice. Her situation is what she sees of the state."""

    labels: Array  # of each column: 0, 1, …

    @property
    def situations(self) -> int:
        return int(self.labels.max()) + 1

    def choices_at(self, profiles: Array, columns: Array) -> Array:
        return self.labels[columns] * self.options + self.actions_in(profiles)

    def profiles_with(self, advice: int) -> Array:
        first = advice % self.options * self.stride
        starts = np.arange(first, len(self.table), self.options * self.stride)
        return (starts[:, None] + np.arange(self.stride)).ravel()

    def compared(
        self, advice: int, deviations: Array, columns: Array | slice = EVERY
    ) -> tuple[Array, Array]:
        own, rivals = super().compared(advice, deviations, columns)
        is_possible = self.labels[columns] == advice // self.options
        if is_possible.all():
            return own, rivals
        return own * is_possible, rivals * is_possible


class InPublic(Player):
    """She hears all advice. Her situation is what the others do, so a choice is one profile."""

    @property
    def situations(self) -> int:
        return len(self.table) // self.options

    def choices_at(self, profiles: Array, columns: Array) -> Array:
        return self.choices_in(profiles)

    def choices_in(self, profiles: Array) -> Array:
        others = profiles // (self.options * self.stride) * self.stride + profiles % self.stride
        return others * self.options + self.actions_in(profiles)

    def profiles_with(self, advice: int) -> Array:
        return self.profiles_at(np.array([advice]))

    def profiles_at(self, choices: Array) -> Array:
        before, after = np.divmod(choices // self.options, self.stride)
        return (before * self.options + choices % self.options) * self.stride + after

    def comparisons(
        self, multipliers: RowWeights, columns: Array | slice = EVERY
    ) -> Iterator[Comparison]:
        """She has a choice for every profile, so her rows are taken by what she deviates to."""
        used = multipliers.weights != 0
        rows, weights = multipliers.rows[used], multipliers.weights[used].astype(float)
        for _, places in places_by_label(rows[:, 1] % self.options):
            profiles, deviated = self.profiles_at(rows[places]).T
            own, rivals = self.planes(profiles, columns), self.planes(deviated, columns)
            yield Comparison(profiles, own, rivals[None], weights[None, places, None])


@dataclass(frozen=True, eq=False)
class Floor(Party):
    """A constraint of `at_least`. It is always advised its payoff, and could take the level."""

    table: Array  # (profiles, d + 1)
    level: float
    options = 2

    @property
    def situations(self) -> int:
        return 1

    def choices_at(self, profiles: Array, columns: Array) -> Array:
        return np.zeros_like(profiles)

    def alternatives(self, profiles: Array, columns: Array) -> Array:
        return np.column_stack([self.table[profiles, columns], self._level_plane[columns]])

    def profiles_with(self, advice: int) -> Array:
        return np.arange(len(self.table) if advice == 0 else 0)

    def compared(
        self, advice: int, deviations: Array, columns: Array | slice = EVERY
    ) -> tuple[Array, Array]:
        own = self.table[self.profiles_with(advice)][:, columns]
        return own, np.where(deviations[:, None, None] == advice, own, self._level_plane[columns])

    @property
    def _level_plane(self) -> Array:
        return np.append(np.zeros(self.table.shape[1] - 1), self.level)
