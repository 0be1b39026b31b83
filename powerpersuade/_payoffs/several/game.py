"""The games of several receivers: advised in private, or in public."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._inputs import Array
from ..._numbers import ROUNDING
from ..._planes import places_by_label, summed_by_label
from .. import ties
from ..game import EVERY, AnyGame, Comparison, RowWeights
from .parties import Floor, InPrivate, InPublic, Party, Player


def strides_of(counts: Sequence[int]) -> list[int]:
    """The place value of each receiver's action in a profile's number."""
    return [math.prod(counts[number + 1 :]) for number in range(len(counts))]


class Slacks(NamedTuple):
    """What obeying gains in the rows that some advice touches, and the size of each sum's terms."""

    rows: Array  # (r, 2), in rising order
    gains: Array
    stakes: Array


@dataclass(frozen=True, eq=False)
class SeveralGame(AnyGame):
    """In profiles, the last receiver varies fastest. Choices run through the parties in turn."""

    utilities: Array  # (receivers, profiles, d + 1)
    sender: Array
    counts: tuple[int, ...]  # of each receiver's actions
    floors: tuple[Floor, ...] = ()

    @property
    def receivers(self) -> Array:
        return self.utilities

    @property
    @abstractmethod
    def players(self) -> Sequence[Player]:
        """The receivers, as parties."""

    @cached_property
    def parties(self) -> list[Party]:
        return [*self.players, *self.floors]

    @cached_property
    def firsts(self) -> Array:
        """The first choice of each party, and then the number of all choices."""
        return np.cumsum([0, *(party.situations * party.options for party in self.parties)])

    @property
    def strides(self) -> list[int]:
        return strides_of(self.counts)

    @property
    def floor_rows(self) -> Array:
        return self.firsts[len(self.counts) : -1, None] + np.arange(2)

    def unpaid(self) -> "SeveralGame":
        """With a sender who earns nothing. A bound below 0 on that shows that nothing is obeyed."""
        return replace(self, sender=np.zeros_like(self.sender))

    def actions_in(self, profiles: Array) -> Array:
        """(k, receivers)."""
        return np.column_stack([player.actions_in(profiles) for player in self.players])

    def keys_of(self, rows: Array) -> Array:
        """One number for each row, in the order of the rows."""
        return rows[:, 0] * self.firsts[-1] + rows[:, 1]

    def looked_up(self, known: Array, numbers: Array, rows: Array) -> Array:
        """Given a number for each of the `known` rows: that of each of `rows`, or 0."""
        order = np.argsort(self.keys_of(known))
        keys, wanted = np.append(self.keys_of(known[order]), -1), self.keys_of(rows)
        places = np.searchsorted(keys[:-1], wanted)
        return np.append(numbers[order].astype(float), 0.0)[places] * (keys[places] == wanted)

    def has_rows(self, rows: Array) -> bool:
        """None may be there twice."""
        if not ((rows >= 0) & (rows < self.firsts[-1])).all():
            return False
        owners = self._owners(rows[:, :1])
        options = np.array([party.options for party in self.parties])
        situations = (rows - self.firsts[owners]) // options[owners]
        are_distinct = np.diff(np.sort(self.keys_of(rows))).all()
        return bool((situations[:, 0] == situations[:, 1]).all() and are_distinct)

    def choices_in(self, profile: int) -> list[int]:
        columns = np.arange(self.sender.shape[1])
        profiles = np.full_like(columns, profile)
        choices = [first + party.choices_at(profiles, columns) for party, first in self._each()]
        return np.unique(choices).tolist()

    def profiles_with(self, advice: int) -> Array:
        party, first = self._party_of(advice)
        return party.profiles_with(advice - first)

    def compared(
        self, advice: int, deviations: Array, columns: Array | slice = EVERY
    ) -> tuple[Array, Array]:
        party, first = self._party_of(advice)
        return party.compared(advice - first, deviations - first, columns)

    def comparisons(
        self, multipliers: RowWeights, columns: Array | slice = EVERY
    ) -> Iterator[Comparison]:
        rows, weights = multipliers
        for owner, places in places_by_label(self._owners(rows[:, 0])):
            hers = RowWeights(rows[places] - self.firsts[owner], weights[places])
            yield from self.parties[owner].comparisons(hers, columns)

    def slacks(
        self, profiles: Array, moments: Array, sizes: Array, columns: Array | None = None
    ) -> Slacks:
        """Of signals that advise these profiles, and have these moments, (k, columns).

        The stakes are summed with `sizes` in the place of the moments.
        """
        signals, places = np.nonzero(sizes)
        entries = profiles[signals], places if columns is None else columns[places]
        amounts, extents = moments[signals, places, None], sizes[signals, places, None]
        parts = []
        for party, first in self._each():
            choices = party.choices_at(*entries)
            payoffs = party.alternatives(*entries)  # (entries, options)
            own = np.take_along_axis(payoffs, choices[:, None] % party.options, axis=1)
            gaps = ties.differences(own, payoffs)
            advice, groups = np.unique(choices, return_inverse=True)
            gains = summed_by_label(gaps * amounts, groups, len(advice))
            stakes = summed_by_label(np.abs(gaps) * extents, groups, len(advice))
            at, actions = np.nonzero(stakes)
            deviations = advice[at] - advice[at] % party.options + actions
            rows = first + np.column_stack([advice[at], deviations])
            parts.append(Slacks(rows, gains[at, actions], stakes[at, actions]))
        return Slacks(*map(np.concatenate, zip(*parts, strict=True)))

    def suspects(self, moments: Array, sizes: Array, columns: Array) -> Iterator[tuple[int, Array]]:
        used = np.flatnonzero(sizes[:, -1])
        rows, gains, stakes = self.slacks(used, moments[used], sizes[used], columns)
        rows = rows[gains < ROUNDING * stakes]
        for advice, places in places_by_label(rows[:, 0]):
            yield advice, rows[places, 1]

    def in_broken_rows(
        self, profiles: Array, moments: Array, allowances: Array, columns: Array | None = None
    ) -> Array:
        """Whether each signal is in a row that fails, even if its moments are off by so much."""
        rows, gains, allowed = self.slacks(profiles, moments, allowances, columns)
        is_broken = np.full(len(profiles), False)
        for advice in np.unique(rows[gains < -allowed, 0]).tolist():
            is_broken |= np.isin(profiles, self.profiles_with(advice), kind="table")
        return is_broken

    def _each(self) -> Iterator[tuple[Party, int]]:
        """Each party, and her first choice."""
        return zip(self.parties, self.firsts.tolist(), strict=False)

    def _owners(self, choices: Array) -> Array:
        return np.searchsorted(self.firsts, choices, side="right") - 1

    def _party_of(self, choice: int) -> tuple[Party, int]:
        owner = int(self._owners(np.array(choice)))
        return self.parties[owner], int(self.firsts[owner])


@dataclass(frozen=True, eq=False)
class PrivateGame(SeveralGame):
    """Its obeyed advice is a Bayes correlated equilibrium."""

    knows: Array | None = None  # (receivers, d + 1): what each sees in each category

    @cached_property
    def players(self) -> list[InPrivate]:
        knows = self.knows
        if knows is None:
            knows = np.zeros((len(self.counts), self.sender.shape[1]), dtype=int)
        each = zip(self.utilities, self.counts, self.strides, knows, strict=True)
        return [InPrivate(*fields) for fields in each]


@dataclass(frozen=True, eq=False)
class PublicGame(SeveralGame):
    """Its obeyed advice is a pure Nash equilibrium at the mean of each signal."""

    @cached_property
    def players(self) -> list[InPublic]:
        each = zip(self.utilities, self.counts, self.strides, strict=True)
        return [InPublic(*fields) for fields in each]

    def rows_in(self, profiles: Array) -> Array:
        """All the receivers' rows in each profile, (m, rows, 2), in the order of `gains_in`."""
        parts = []
        for player, first in zip(self.players, self.firsts.tolist(), strict=False):
            advice = player.choices_in(profiles)[:, None]
            actions = _other_actions(player, profiles).T
            deviations = advice - advice % player.options + actions
            parts.append(first + np.stack(np.broadcast_arrays(advice, deviations), axis=-1))
        return np.concatenate(parts, axis=1)

    def gains_in(self, profiles: Array, columns: Array) -> Array:
        """What obeying gains in those rows, (m, rows, columns)."""
        parts = []
        for player in self.players:
            changes = _other_actions(player, profiles) - player.actions_in(profiles)
            rivals = player.planes(profiles + changes * player.stride, columns)
            parts.append(ties.differences(player.planes(profiles, columns), rivals))
        return np.concatenate(parts).transpose(1, 0, 2)


def _other_actions(player: Player, profiles: Array) -> Array:
    """(options − 1, m)."""
    return (player.actions_in(profiles) + np.arange(1, player.options)[:, None]) % player.options
