"""The obedience program on atoms, in floats: a column for each (profile, state).

max Σ π(p, y) v_p(y), where Σ_p π(p, y) = ν(y), and in each row obeying gains at least 0.

Few rows bind and few columns are used, so both are added only as they are found to matter.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from scipy import sparse

from ...._inputs import Array
from ...._linear import LinearProgram, Unsolved
from ...._numbers import ROUNDING, ULP
from ...._payoffs.game import AnyGame, Game, RowWeights
from ...._problem.atom_table import AtomTable
from ...._problem.clock import Clock
from .rows import broken_rows, neighbouring_rows
from .scaling import Scaling

ALL_AT_ONCE = 2**12  # so many columns are cheaper to list than to look for
LEAST_GAIN = 1e-11  # in `Scaling`'s units: a column that promises less is not listed
NEW_SHARE = 0.08  # of a state's columns, in a round: with ordered actions, one would only step on
SEEDED = 4  # actions a state: with more, most go unused, and so would their neighbours' rows
LEAST_SHARE = 16 * ULP  # of a state: less is HiGHS's rounding
REFINEMENTS = 3
MAX_ZOOM = 1e9


class Basis(NamedTuple):
    columns: Array
    slacks: Array  # for each listed row, whether its slack is basic


class Obeyed(NamedTuple):
    joint: Array  # (profiles, states)
    multipliers: RowWeights  # for each listed row
    is_optimal: bool = False  # whether that has been shown on the true numbers


class Prices(NamedTuple):
    """What the multipliers of the listed rows say of the columns that are not listed."""

    multipliers: RowWeights
    promising: Array  # the columns that would gain


class Program(ABC):
    """For any game. Its kinds differ in where they start, and in how they look for columns.

    Each profile is used with its probability in `amounts`, if that is given. With a `margin`,
    obeying must gain that share of what is at stake.
    """

    def __init__(
        self,
        game: AnyGame,
        atoms: AtomTable,
        clock: Clock,
        program: LinearProgram,
        amounts: Array | None = None,
        margin: float = 0.0,
    ) -> None:
        self.game = game
        self.atoms = atoms
        self.clock = clock
        self.margin = margin
        self.shape = len(game.sender), len(atoms)
        self.scaling = Scaling(game, atoms)
        self.gains = self.scaling.gains
        self.amounts = amounts
        self.program = program
        totals = np.append(self.scaling.totals, [] if amounts is None else amounts)
        self.program.add_rows(totals, totals)
        self.fixed = len(totals)  # the obedience rows come after these
        self.columns = np.zeros(0, dtype=int)
        self.pairs = np.zeros((0, 2), dtype=int)
        self.rows = sparse.csr_array((0, self.gains.size))  # over all columns, listed or not
        self.row_units = np.zeros(0)
        self.basis: Basis | None = None  # of the last solve that came to an end

    def rounds(self, start: RowWeights | None = None) -> Iterator[Obeyed]:
        """Policies that are obeyed, each better than the last, from multipliers near the best."""
        self._begin(start)
        while True:
            self.clock.spend(1)
            x, duals = self.program.solve()
            self.basis = self._basis()
            if self._add_broken_rows(self._joint(x)):
                continue
            multipliers, promising = self._prices((-duals[self.fixed :]).clip(0))
            if len(promising):
                if self._are_rows_met():
                    yield Obeyed(self._joint(x), multipliers)
                self._add_promising(promising)
            elif not self._are_rows_met():
                self._insist(multipliers)
            else:
                joint = self._last_joint(x)
                if not (self._add_broken_rows(joint) or self._tightened(joint)):
                    yield Obeyed(joint, multipliers)
                    return

    @abstractmethod
    def _begin(self, start: RowWeights | None) -> None:
        """List the first columns and rows."""

    @abstractmethod
    def _prices(self, forces: Array) -> Prices:
        """`forces` are the multipliers of the listed rows, in `Scaling`'s units."""

    def _last_joint(self, x: Array) -> Array:
        return self._joint(self._refined(x))

    def _add_promising(self, columns: Array) -> None:
        self._add_columns(columns)

    def _are_rows_met(self) -> bool:
        """By the last solve. They need not be in a program that may break them at a price."""
        return True

    def _insist(self, multipliers: RowWeights) -> None:
        """For when they are not, and no column would help."""
        raise Unsolved("the obedience rows cannot be met")

    def _tightened(self, joint: Array) -> bool:
        """Whether it has made itself stricter, because this slightly breaks a listed row."""
        return False

    def _multipliers(self, forces: Array) -> RowWeights:
        return RowWeights(self.pairs, forces * self.scaling.gain_unit / self.row_units)

    def _surplus(self, forces: Array) -> Array:
        """By how much each column scores more than its state's listed ones, (profiles, states)."""
        scores = self.gains + self.rows.T @ forces
        prices = np.full(len(self.atoms), -np.inf)
        np.maximum.at(prices, self.columns % len(self.atoms), scores[self.columns])
        return scores.reshape(self.shape) - prices

    def _best_columns(self, surplus: Array, count: int) -> Array:
        """In each state, up to so many of those that gain most."""
        most, profiles = (part.numpy() for part in torch.from_numpy(surplus).topk(count, dim=0))
        return (profiles * len(self.atoms) + np.arange(len(self.atoms)))[most > LEAST_GAIN]

    def _favourites(self, start: RowWeights) -> Array:
        """The profile that scores most in each state."""
        return self.atoms.heights(self.game.priced(start)[:, self.atoms.columns]).argmax(0)

    def _basis(self) -> Basis:
        """A state too rare for HiGHS to see may have none of its columns in the basis."""
        columns, rows = self.program.basis()
        unplaced = rows[rows < len(self.atoms)]
        fillers = self.scaling.usual[unplaced] * len(self.atoms) + unplaced
        slacks = np.isin(np.arange(len(self.pairs)), rows - self.fixed)
        return Basis(np.append(self.columns[columns], fillers), slacks)

    def _joint(self, x: Array) -> Array:
        states = self.columns % len(self.atoms)
        masses = x * self.scaling.state_units[states]
        joint = np.zeros(self.shape)
        joint.flat[self.columns] = masses * (masses > LEAST_SHARE * self.atoms.masses[states])
        return joint

    def _refined(self, x: Array) -> Array:
        """HiGHS's tolerance is absolute, but a light signal or a slight utility needs digits."""
        matrix = self._entries(self.columns).tocsr()
        totals = self.scaling.totals[self.columns % len(self.atoms)]
        for _ in range(REFINEMENTS):
            activities, sizes = matrix @ x, abs(matrix) @ np.abs(x)
            short = np.maximum(self.program.low - activities, activities - self.program.high)
            errors = np.append(short[short > ROUNDING * sizes], -x[x < -ROUNDING * totals])
            if not len(errors):
                break
            x = self.program.refine(x, activities, min(1 / errors.max(), MAX_ZOOM))
        return x

    def _entries(self, columns: Array) -> sparse.coo_array:
        profiles, states = np.divmod(columns, len(self.atoms))
        own = np.arange(len(columns))
        shares = np.ones(len(own)), (states, own)
        blocks = [sparse.coo_array(shares, shape=(len(self.atoms), len(own)))]
        if self.amounts is not None:
            masses = self.scaling.state_units[states], (profiles, own)
            blocks.append(sparse.coo_array(masses, shape=(len(self.amounts), len(own))))
        return sparse.vstack([*blocks, self.rows[:, columns]], format="coo")

    def _add_columns(self, columns: Array) -> None:
        self.program.add_columns(self.gains[columns], self._entries(columns))
        self.columns = np.append(self.columns, columns)

    def _add_broken_rows(self, joint: Array) -> bool:
        """Returns whether there were any."""
        pairs = broken_rows(self.game, self.atoms, joint, self.pairs, self.clock)
        self._add_rows(pairs)
        return bool(len(pairs))

    def _add_rows(self, pairs: Array) -> None:
        if not len(pairs):
            return
        pairs = pairs[np.argsort(pairs[:, 0], kind="stable")]
        rows, units = self.scaling.rows(pairs, self.clock)
        if self.margin:
            rows.data -= self.margin * np.abs(rows.data)
        ends = np.zeros(len(pairs)), np.full(len(pairs), np.inf)
        self.program.add_rows(*ends, rows[:, self.columns])
        self.pairs = np.vstack([self.pairs, pairs])
        self.rows = sparse.vstack([self.rows, rows], format="csr")
        self.row_units = np.append(self.row_units, units)


class Obedience(Program):
    """For one receiver. Only the `allowed` actions are used."""

    game: Game

    def __init__(
        self,
        game: Game,
        atoms: AtomTable,
        clock: Clock,
        *,
        allowed: Array | None = None,
        amounts: Array | None = None,
        margin: float = 0.0,
    ) -> None:
        super().__init__(game, atoms, clock, LinearProgram(clock.check), amounts, margin)
        self.allowed = np.full(len(game.sender), True) if allowed is None else allowed
        # Telling her all is obeyed, so its columns make the program feasible.
        self.is_feasible_at_once = allowed is None

    def _begin(self, start: RowWeights | None) -> None:
        listed = np.full(self.shape, self.gains.size <= ALL_AT_ONCE or not self.is_feasible_at_once)
        states = np.arange(len(self.atoms))
        listed[self.scaling.usual, states] = True
        if start:
            listed[self._favourites(start), states] = True
        self._add_columns(np.flatnonzero(listed & self.allowed[:, None]))
        if start:
            self._add_rows(start.rows[start.weights > 0])
        elif self._may_be_ordered():
            self._add_rows(neighbouring_rows(self.game, self.atoms))

    def _may_be_ordered(self) -> bool:
        """Whether to plan for actions in a row, as over categories or on a line they often are."""
        profiles, states = self.shape
        is_table_or_line = self.atoms.terms == 2
        return is_table_or_line and profiles <= SEEDED * states

    def _prices(self, forces: Array) -> Prices:
        if not self.is_feasible_at_once:  # all are listed
            return Prices(self._multipliers(forces), self.columns[:0])
        count = math.ceil(NEW_SHARE * self.shape[0]) if self._may_be_ordered() else 1
        return Prices(self._multipliers(forces), self._best_columns(self._surplus(forces), count))
