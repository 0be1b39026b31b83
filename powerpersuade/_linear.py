"""A linear program that grows by rows and columns, and starts each solve from the last."""

from typing import Any

import numpy as np
from scipy import sparse

from ._inputs import Array

TOLERANCE = 1e-10  # the tightest that HiGHS takes
SMALLEST = 1e-12  # it drops smaller entries, and can be told no less
PRIMAL_SIMPLEX, DUAL_SIMPLEX = 4, 1


class Unsolved(Exception):
    pass


class LinearProgram:
    """max c · x over x ≥ 0, subject to low ≤ A x ≤ high."""

    def __init__(self) -> None:
        import highspy  # most problems never need it

        self.highs: Any = highspy.Highs()
        self.optimal = highspy.HighsModelStatus.kOptimal
        self.low = np.zeros(0)
        self.high = np.zeros(0)
        self._set(
            output_flag=False,
            presolve="off",
            solver="simplex",
            primal_feasibility_tolerance=TOLERANCE,
            dual_feasibility_tolerance=TOLERANCE,
            small_matrix_value=SMALLEST,
        )

    def _set(self, **options: Any) -> None:
        for name, value in options.items():
            self.highs.setOptionValue(name, value)

    def add_rows(self, low: Array, high: Array, entries: Any = None) -> None:
        rows = sparse.csr_array((len(low), 1) if entries is None else entries)
        self.highs.addRows(len(low), low, high, rows.nnz, rows.indptr, rows.indices, rows.data)
        self.low = np.append(self.low, low)
        self.high = np.append(self.high, high)
        self._set(simplex_strategy=DUAL_SIMPLEX)

    def add_columns(self, gains: Array, entries: Any) -> None:
        """`entries` is (rows, new columns)."""
        new = sparse.csc_array(entries)
        ends = np.zeros(len(gains)), np.full(len(gains), np.inf)
        self.highs.addCols(len(gains), -gains, *ends, new.nnz, new.indptr, new.indices, new.data)
        self._set(simplex_strategy=PRIMAL_SIMPLEX)

    def drop_columns(self, columns: Array) -> None:
        self.highs.deleteCols(len(columns), columns.astype(np.int32))

    def solve(self) -> tuple[Array, Array]:
        """x, and what one more unit of each row's bound is worth."""
        for attempt in range(4):
            self.highs.run()
            if self.highs.getModelStatus() == self.optimal:
                solution = self.highs.getSolution()
                return np.array(solution.col_value), -np.array(solution.row_dual)
            # Rounding has stalled it: start afresh, and then ask for fewer digits too.
            self.highs.clearSolver()
            slack = TOLERANCE * 30**attempt
            self._set(primal_feasibility_tolerance=slack, dual_feasibility_tolerance=slack)
            self._set(simplex_strategy=DUAL_SIMPLEX)
        raise Unsolved

    def refine(self, x: Array, activities: Array, zoom: float) -> Array:
        """Solve again for the error in x, magnified. `activities` is A x with every digit."""
        self._bound(-zoom * x, zoom * (self.low - activities), zoom * (self.high - activities))
        self._set(simplex_strategy=DUAL_SIMPLEX)
        try:
            self.highs.run()
            solved = self.highs.getModelStatus() == self.optimal
            return x + np.array(self.highs.getSolution().col_value) / zoom if solved else x
        finally:
            self._bound(0 * x, self.low, self.high)

    def _bound(self, least: Array, low: Array, high: Array) -> None:
        columns, rows = (np.arange(len(part), dtype=np.int32) for part in (least, low))
        self.highs.changeColsBounds(len(least), columns, least, np.full(len(least), np.inf))
        self.highs.changeRowsBounds(len(low), rows, low, high)
