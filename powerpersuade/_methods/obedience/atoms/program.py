"""The obedience program on atoms, in floats: a column for each (profile, state).

max Σ π(p, y) v_p(y), where Σ_p π(p, y) = ν(y), and in each row obeying gains at least 0.

Few rows bind and few columns are used, so both are added only as they are found to matter.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from scipy import sparse

from ...._inputs import Array
from ...._linear import LinearProgram
from ...._numbers import ROUNDING, ULP
from ...._payoffs.game import Game, RowWeights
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


class Obedience:
    """Only the `allowed` profiles are used, and each with its probability in `amounts`, if given.

    With a `margin`, obeying must gain that share of what is at stake.
    """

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
        self.game = game
        self.atoms = atoms
        self.clock = clock
        self.margin = margin
        self.shape = len(game.sender), len(atoms)
        self.allowed = np.full(len(game.sender), True) if allowed is None else allowed
        # Telling one receiver all is obeyed, so its columns make the program feasible.
        self.is_feasible_at_once = len(game.counts) == 1 and allowed is None
        self.scaling = Scaling(game, atoms)
        self.gains = self.scaling.gains
        self.amounts = amounts
        self.program = LinearProgram(clock.check)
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
        self._add_columns(self._first_columns(start))
        if start:
            rows = start.rows[start.weights > 0]
            self._add_rows(rows[np.argsort(rows[:, 0], kind="stable")])
        elif self._may_be_ordered():
            self._add_rows(neighbouring_rows(self.game, self.atoms))
        while True:
            self.clock.spend(1)
            x, duals = self.program.solve()
            self.basis = self._basis()
            if self._add_broken_rows(self._joint(x)):
                continue
            forces = (-duals[self.fixed :]).clip(0)
            multipliers = RowWeights(self.pairs, forces * self.scaling.gain_unit / self.row_units)
            promising = self._promising(forces)
            if len(promising):
                yield Obeyed(self._joint(x), multipliers)
                self._add_columns(promising)
                continue
            joint = self._joint(self._refined(x))
            if not self._add_broken_rows(joint):
                yield Obeyed(joint, multipliers)
                return

    def _may_be_ordered(self) -> bool:
        """Whether to plan for actions in a row, as over categories or on a line they often are."""
        profiles, states = self.shape
        is_table_or_line = self.atoms.terms == 2
        return is_table_or_line and len(self.game.counts) == 1 and profiles <= SEEDED * states

    def _basis(self) -> Basis:
        """A state too rare for HiGHS to see may have none of its columns in the basis."""
        columns, rows = self.program.basis()
        unplaced = rows[rows < len(self.atoms)]
        fillers = self.scaling.usual[unplaced] * len(self.atoms) + unplaced
        slacks = np.isin(np.arange(len(self.pairs)), rows - self.fixed)
        return Basis(np.append(self.columns[columns], fillers), slacks)

    def _first_columns(self, start: RowWeights | None) -> Array:
        listed = np.full(self.shape, self.gains.size <= ALL_AT_ONCE or not self.is_feasible_at_once)
        states = np.arange(len(self.atoms))
        listed[self.scaling.usual, states] = True
        if start:
            planes = self.game.priced(start)[:, self.atoms.columns]
            listed[self.atoms.heights(planes).argmax(0), states] = True
        return np.flatnonzero(listed & self.allowed[:, None])

    def _promising(self, forces: Array) -> Array:
        """In each state, the columns that gain most at these multipliers, and are not listed."""
        if not self.is_feasible_at_once:  # all are listed
            return self.columns[:0]
        scores = self.gains + self.rows.T @ forces
        prices = np.full(len(self.atoms), -np.inf)
        np.maximum.at(prices, self.columns % len(self.atoms), scores[self.columns])
        gains = torch.from_numpy(scores.reshape(self.shape) - prices)
        count = math.ceil(NEW_SHARE * len(gains)) if self._may_be_ordered() else 1
        most, profiles = (part.numpy() for part in gains.topk(count, dim=0))
        return (profiles * len(self.atoms) + np.arange(len(self.atoms)))[most > LEAST_GAIN]

    def _joint(self, x: Array) -> Array:
        shares = np.zeros(self.shape)
        shares.flat[self.columns] = x
        joint = shares * self.scaling.state_units
        return joint * (joint > LEAST_SHARE * self.atoms.masses)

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
        rows, units = self.scaling.rows(pairs, self.clock)
        rows.data -= self.margin * np.abs(rows.data)
        ends = np.zeros(len(pairs)), np.full(len(pairs), np.inf)
        self.program.add_rows(*ends, rows[:, self.columns])
        self.pairs = np.vstack([self.pairs, pairs])
        self.rows = sparse.vstack([self.rows, rows], format="csr")
        self.row_units = np.append(self.row_units, units)
