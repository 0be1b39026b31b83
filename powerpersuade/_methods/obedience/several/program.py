"""The obedience program for several receivers.

No policy is known to be obeyed at the start, and in public or under `at_least` none may be. So the
rows may be broken at a price, which rises until they are met or are shown to be beyond meeting.
"""

from typing import NamedTuple

import numpy as np

from ...._inputs import Array
from ...._linear import Unsolved
from ...._linear.cones import best_in_cones
from ...._linear.elastic import ElasticProgram
from ...._numbers import NEGLIGIBLE, ROUNDING
from ...._payoffs.game import RowWeights
from ...._payoffs.several.game import PublicGame, SeveralGame
from ...._payoffs.ties import DOUBLE_TIE
from ...._problem.atom_table import AtomTable
from ...._problem.clock import Clock
from ..atoms.program import ALL_AT_ONCE, LEAST_GAIN, Prices, Program
from ..atoms.scaling import heights_of_gains

# In `Scaling`'s units. The first is above most games' multipliers, and beside the last, HiGHS no
# longer sees the sender's gains.
FIRST_PENALTY, STIFFENING, LAST_PENALTY = 1e2, 1e2, 1e11
NEW_COLUMNS = 64  # in a round, over all states: few states need several each
NEW_ROWS = 4  # for each advice in a round
NEW_PROFILES = 16  # in a round of a public game, beside one for each state
SPECK = 1e-11  # of a state: to leave out so little changes no other row noticeably
CHUNK_ENTRIES = 2**18  # of the small programs that are solved together


class Disobeyed(Exception):
    """No advice is obeyed. These multipliers would show it, if they check."""

    def __init__(self, multipliers: RowWeights) -> None:
        super().__init__()
        self.multipliers = multipliers


def program_for(game: SeveralGame, atoms: AtomTable, clock: Clock) -> Program:
    """Its rounds raise `Disobeyed` or `Unsolved` if they find nothing."""
    kind = PublicObedience if isinstance(game, PublicGame) else SeveralObedience
    return kind(game, atoms, clock)


def used_profiles(joint: Array) -> Array:
    return np.unique(np.flatnonzero(joint > 0) // joint.shape[1])


class SeveralObedience(Program):
    game: SeveralGame
    program: ElasticProgram

    def __init__(self, game: SeveralGame, atoms: AtomTable, clock: Clock) -> None:
        super().__init__(game, atoms, clock, ElasticProgram(clock.check, FIRST_PENALTY))

    def _begin(self, start: RowWeights | None) -> None:
        listed = np.full(self.shape, self.gains.size <= ALL_AT_ONCE)
        states = np.arange(len(self.atoms))
        listed[self.gains.reshape(self.shape).argmax(0), states] = True
        if start:
            listed[self._favourites(start), states] = True
        self._add_columns(np.flatnonzero(listed))
        if start:
            self._add_rows(start.rows[start.weights > 0])

    def _prices(self, forces: Array) -> Prices:
        count = min(1 + NEW_COLUMNS // len(self.atoms), self.shape[0])
        return Prices(self._multipliers(forces), self._best_columns(self._surplus(forces), count))

    def _add_broken_rows(self, joint: Array) -> bool:
        """For each advice, the deviations that gain most."""
        rows, gains, stakes = self.game.slacks(*self._signals(joint), self.atoms.columns)
        is_listed = np.isin(self.game.keys_of(rows), self.game.keys_of(self.pairs))
        broken = np.flatnonzero((gains < -ROUNDING * stakes) & ~is_listed)
        rows = rows[broken[np.lexsort((gains[broken], rows[broken, 0]))]]
        ranks = np.arange(len(rows)) - np.searchsorted(rows[:, 0], rows[:, 0])
        self._add_rows(rows[ranks < NEW_ROWS])
        return bool(len(rows))

    def _signals(self, joint: Array) -> tuple[Array, Array, Array]:
        """The profiles in use, their moments, and the same without the states' signs."""
        used = used_profiles(joint)
        return used, self.atoms.moments(joint[used]), self.atoms.absolute().moments(joint[used])

    def _disobeyed(self, joint: Array) -> Array:
        """The profiles in use that are in a broken row."""
        used, moments, sizes = self._signals(joint)
        allowances = DOUBLE_TIE * sizes
        return used[self.game.in_broken_rows(used, moments, allowances, self.atoms.columns)]

    def _last_joint(self, x: Array) -> Array:
        """Without the specks that HiGHS's rounding leaves in advice that would not be obeyed."""
        joint = super()._last_joint(x)
        while True:
            profiles = self._disobeyed(joint)
            own = joint[profiles]
            is_speck = (own > 0) & (own < SPECK * self.atoms.masses)
            if not is_speck.any():
                return joint
            joint[profiles] = own * ~is_speck

    def _tightened(self, joint: Array) -> bool:
        """A light signal can break a row by less than HiGHS sees, at a price that it is worth."""
        return bool(len(self._disobeyed(joint))) and self._stiffened()

    def _stiffened(self) -> bool:
        if self.program.penalty * STIFFENING > LAST_PENALTY:
            return False
        self.program.stiffen(STIFFENING)
        return True

    def _are_rows_met(self) -> bool:
        return not self.program.is_stretched

    def _insist(self, multipliers: RowWeights) -> None:
        if self._rule_out_all(multipliers):
            raise Disobeyed(multipliers)
        if not self._stiffened():
            raise Unsolved("the obedience rows are neither met nor shown to be beyond meeting")

    def _rule_out_all(self, multipliers: RowWeights) -> bool:
        """Whether they bound below 0 what a sender earns who is never paid."""
        atoms = self.atoms
        planes = self.game.unpaid().priced(multipliers)[:, atoms.columns]
        doubts = NEGLIGIBLE * atoms.absolute().heights(np.abs(planes))
        return bool((atoms.heights(planes) + doubts).max(0) @ atoms.masses < 0)


class Completion(NamedTuple):
    """Of the bound, for some profiles that are not listed."""

    promises: Array  # the most that each gains
    rows: Array  # those that hold them back
    weights: Array
    owners: Array  # the profile of each row


class PublicObedience(SeveralObedience):
    """Each profile has rows of its own, so it is listed with all its columns or not at all.

    For one that is not listed, a small program finds the belief at which it is obeyed and gains
    most. If that gains nothing, the small program's multipliers complete the bound.
    """

    game: PublicGame
    binding: Array  # the rows of the profiles that were last found promising

    def _begin(self, start: RowWeights | None) -> None:
        profiles = self.gains.reshape(self.shape).argmax(0)
        if start:
            profiles = self._favourites(start)
        self._add_columns(self._columns_of(np.unique(profiles)))

    def _prices(self, forces: Array) -> Prices:
        surplus = self._surplus(forces)
        idle = np.flatnonzero((surplus > 0).any(1))
        deviations = sum(self.game.counts) - len(self.game.counts)
        chunks = 1 + len(idle) * (deviations + 2) * (len(self.atoms) + 2) // CHUNK_ENTRIES
        parts = [self._completed(part, surplus[part]) for part in np.array_split(idle, chunks)]
        promises, rows, weights, owners = map(np.concatenate, zip(*parts, strict=True))
        best = np.argsort(-promises)[: NEW_PROFILES + len(self.atoms)]
        promising = idle[best[promises[best] > LEAST_GAIN]]
        self.binding = rows[np.isin(owners, promising)]
        listed = self._multipliers(forces)
        multipliers = RowWeights(np.vstack([listed.rows, rows]), np.append(listed.weights, weights))
        return Prices(multipliers, self._columns_of(promising))

    def _completed(self, profiles: Array, surplus: Array) -> Completion:
        planes = self.game.gains_in(profiles, self.atoms.columns)
        entries = heights_of_gains(self.atoms, planes) * self.scaling.state_units
        forces = best_in_cones(surplus, entries, self.clock.check).multipliers
        promises = (surplus + np.einsum("pr,prs->ps", forces, entries)).max(1)
        at, slots = np.nonzero(forces)
        rows = self.game.rows_in(profiles)[at, slots]
        return Completion(promises, rows, forces[at, slots] * self.scaling.gain_unit, profiles[at])

    def _add_promising(self, columns: Array) -> None:
        self._add_columns(columns)
        self._add_rows(self.binding)

    def _columns_of(self, profiles: Array) -> Array:
        return (profiles[:, None] * len(self.atoms) + np.arange(len(self.atoms))).ravel()
