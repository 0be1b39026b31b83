"""A linear program that is always feasible, since its inequalities may be broken at a price."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from .._inputs import Array
from .highs import DUAL_SIMPLEX, TOLERANCE, LinearProgram


class ElasticProgram(LinearProgram):
    """Each row without an upper end gets a *spring*: a column that makes up for what it lacks.

    The caller sees only its own columns. The `penalty` on a spring is a limit on that row's
    multiplier, which also keeps the early multipliers of a column generation from going wild.
    """

    def __init__(self, poll: Callable[[], None], penalty: float) -> None:
        super().__init__(poll)
        self.penalty = penalty
        self.spring_rows = np.zeros(0, dtype=int)  # of each column; −1 for the caller's
        self.is_stretched = False  # whether the last solve used a spring

    def add_rows(self, low: Array, high: Array, entries: Any = None) -> None:
        if entries is not None:
            own = sparse.csr_array(entries)
            placed = own.data, self._own[own.indices], own.indptr
            entries = sparse.csr_array(placed, shape=(len(low), len(self.spring_rows)))
        rows = len(self.low) + np.flatnonzero(np.isinf(high))
        super().add_rows(low, high, entries)
        if len(rows):
            springs = np.ones(len(rows)), rows, np.arange(len(rows) + 1)
            matrix = sparse.csc_array(springs, shape=(len(self.low), len(rows)))
            self._add_quietly(np.full(len(rows), -self.penalty), matrix)
            self.spring_rows = np.append(self.spring_rows, rows)

    def add_columns(
        self, gains: Array, entries: Any, least: Array | float = 0.0, most: Array | float = np.inf
    ) -> None:
        super().add_columns(gains, entries, least, most)
        self.spring_rows = np.append(self.spring_rows, np.full(len(gains), -1))

    def stiffen(self, factor: float) -> None:
        self.penalty *= factor
        springs = np.flatnonzero(self.spring_rows >= 0)
        self.set_gains(springs, np.full(len(springs), -self.penalty))

    def solve(self) -> tuple[Array, Array]:
        x, duals = super().solve()
        self.is_stretched = bool((x[self.spring_rows >= 0] > TOLERANCE).any())
        return x[self._own], duals

    def basis(self) -> tuple[Array, Array]:
        """A spring stands for the slack of its row."""
        columns, rows = super().basis()
        springs = self.spring_rows[columns]
        own = np.searchsorted(self._own, columns[springs < 0])
        return own, np.append(rows, springs[springs >= 0])

    def refine(self, x: Array, activities: Array, zoom: float) -> Array:
        whole = np.zeros(len(self.spring_rows))
        whole[self._own] = x
        return super().refine(whole, activities, zoom)[self._own]

    @property
    def _own(self) -> Array:
        return np.flatnonzero(self.spring_rows < 0)

    def _add_quietly(self, gains: Array, entries: Any) -> None:
        """The new rows are what has changed, so the next solve is still by the dual method."""
        super().add_columns(gains, entries)
        self._set(simplex_strategy=DUAL_SIMPLEX)
