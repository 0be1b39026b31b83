"""The one way to HiGHS: a program that grows by rows and columns, and starts from its last basis.

Every status is checked. HiGHS runs on a thread of its own, so the caller stays free to hear Ctrl-C
and the clock. Its pool of workers belongs to that thread, so a user's model may ask for another.
"""

from collections.abc import Callable
from concurrent import futures
from typing import Any

import numpy as np
from scipy import sparse

from .._inputs import Array

TOLERANCE = 1e-10  # the tightest that HiGHS takes
SMALLEST = 1e-12  # it drops smaller entries, and can be told no less
RETRY_TOLERANCES = 1e-10, 3e-9, 9e-8  # where rounding has stalled it
PRIMAL_SIMPLEX, DUAL_SIMPLEX = 4, 1
POLL_SECONDS = 0.05


class Unsolved(RuntimeError):
    """The program has no optimum, or the solver could not find it."""


class LinearProgram:
    """max c · x subject to low ≤ A x ≤ high, where x ≥ 0 unless its column says otherwise.

    `poll` is called while HiGHS runs. If that raises, or Ctrl-C comes, HiGHS is told to stop and is
    not waited for. Only `incumbent` may be used after that.
    """

    def __init__(self, poll: Callable[[], None] = lambda: None) -> None:
        import highspy  # most problems never need it

        self.highspy: Any = highspy
        self.highs: Any = highspy.Highs()
        self.poll = poll
        self.low = np.zeros(0)
        self.high = np.zeros(0)
        self.least = np.zeros(0)
        self.most = np.zeros(0)
        self.watch = _Watch()
        self.highs.cbSimplexInterrupt.subscribe(self.watch.stop_if_abandoned)
        self._set(output_flag=False, threads=1, small_matrix_value=SMALLEST)
        self._set(presolve="off", solver="simplex")
        self._ask_for(TOLERANCE)

    def add_rows(self, low: Array, high: Array, entries: Any = None) -> None:
        """`entries` is (new rows, columns)."""
        new = _finite(sparse.csr_array((len(low), 1) if entries is None else entries))
        self._call("addRows", len(low), low, high, new.nnz, new.indptr, new.indices, new.data)
        self.low = np.append(self.low, low)
        self.high = np.append(self.high, high)
        self._set(simplex_strategy=DUAL_SIMPLEX)

    def add_columns(
        self, gains: Array, entries: Any, least: Array | float = 0.0, most: Array | float = np.inf
    ) -> None:
        """`entries` is (rows, new columns)."""
        new = _finite(sparse.csc_array(entries))
        if not np.isfinite(gains).all():
            raise Unsolved("a linear program has a gain that is not finite")
        least = np.full(len(gains), least, dtype=float)
        most = np.full(len(gains), most, dtype=float)
        matrix = new.nnz, new.indptr, new.indices, new.data
        self._call("addCols", len(gains), -gains, least, most, *matrix)
        self.least = np.append(self.least, least)
        self.most = np.append(self.most, most)
        self._set(simplex_strategy=PRIMAL_SIMPLEX)

    def set_gains(self, columns: Array, gains: Array) -> None:
        self._call("changeColsCost", len(columns), columns.astype(np.int32), -gains)
        self._set(simplex_strategy=PRIMAL_SIMPLEX)

    def drop_columns(self, columns: Array) -> None:
        self._call("deleteCols", len(columns), columns.astype(np.int32))
        self.least = np.delete(self.least, columns)
        self.most = np.delete(self.most, columns)

    def solve(self) -> tuple[Array, Array]:
        """x, and what one more unit of each row's bound is worth."""
        status = self._run()
        for tolerance in RETRY_TOLERANCES:
            if status == "kOptimal":
                break
            self._call("clearSolver")
            self._ask_for(tolerance)
            self._set(simplex_strategy=DUAL_SIMPLEX)
            status = self._run()
        if status != "kOptimal":
            raise self._failure()
        solution = self.highs.getSolution()
        return np.array(solution.col_value), -np.array(solution.row_dual)

    def basis(self) -> tuple[Array, Array]:
        """After a solve: the basic columns, and the rows whose slacks are basic."""
        status, variables = self.highs.getBasicVariables()
        if status == self.highspy.HighsStatus.kError:
            raise Unsolved("HiGHS has no basis for a linear program that it has solved")
        return variables[variables >= 0], -1 - variables[variables < 0]

    def refine(self, x: Array, activities: Array, zoom: float) -> Array:
        """Solve again for the error in x, magnified. `activities` is A x with every digit."""
        self._move_origin(x, activities, zoom)
        self._set(simplex_strategy=DUAL_SIMPLEX)
        refined = x
        if self._run() == "kOptimal":
            refined = x + np.array(self.highs.getSolution().col_value) / zoom
        self._move_origin(0 * x, 0 * activities, 1.0)
        return refined

    def search(self, whole: Array, most_nodes: int) -> Array:
        """The best x that branch and bound finds in which the columns `whole` are whole numbers."""
        kinds = np.ones(len(whole), dtype=np.uint8)
        self._call("changeColsIntegrality", len(whole), whole.astype(np.int32), kinds)
        self._call("resetOptions")
        self._set(output_flag=False, threads=1, mip_rel_gap=0.0, mip_max_nodes=most_nodes)
        self.highs.cbSimplexInterrupt.clear()
        self.highs.cbMipInterrupt.subscribe(self.watch.stop_if_abandoned)
        self.highs.cbMipImprovingSolution.subscribe(self.watch.keep_incumbent)
        status = self._run()
        solution = self.highs.getSolution()
        if status not in ("kOptimal", "kSolutionLimit") or not solution.value_valid:
            raise self._failure()
        return np.array(solution.col_value)

    @property
    def incumbent(self) -> Array | None:
        """The best x so far of a `search` that is running, or was stopped."""
        return self.watch.incumbent

    def _run(self) -> str:
        """The name of the model's status."""
        pool = futures.ThreadPoolExecutor(1, "powerpersuade-highs")
        try:
            job = pool.submit(self.highs.run)
            while not futures.wait([job], POLL_SECONDS).done:
                self.poll()
        except BaseException:
            self.watch.is_abandoned = True
            raise
        finally:
            pool.shutdown(wait=False)
        if job.result() == self.highspy.HighsStatus.kError:
            return "kSolveError"
        return self.highs.getModelStatus().name

    def _failure(self) -> Unsolved:
        status = self.highs.modelStatusToString(self.highs.getModelStatus())
        return Unsolved(
            f"HiGHS ended with the status {status!r} on a linear program of {len(self.low)} rows "
            f"and {len(self.least)} columns. Numbers of very different sizes can cause that"
        )

    def _move_origin(self, x: Array, activities: Array, zoom: float) -> None:
        columns = np.arange(len(x), dtype=np.int32)
        rows = np.arange(len(activities), dtype=np.int32)
        least, most = zoom * (self.least - x), zoom * (self.most - x)
        low, high = zoom * (self.low - activities), zoom * (self.high - activities)
        self._call("changeColsBounds", len(columns), columns, least, most)
        self._call("changeRowsBounds", len(rows), rows, low, high)

    def _ask_for(self, tolerance: float) -> None:
        self._set(primal_feasibility_tolerance=tolerance, dual_feasibility_tolerance=tolerance)

    def _set(self, **options: Any) -> None:
        for name, value in options.items():
            self._call("setOptionValue", name, value)

    def _call(self, name: str, *arguments: Any) -> None:
        """A warning passes: it says that entries below `SMALLEST` were dropped."""
        if getattr(self.highs, name)(*arguments) == self.highspy.HighsStatus.kError:
            raise Unsolved(
                f"HiGHS refused {name} for a linear program. Numbers of very different sizes can "
                "cause that"
            )


class _Watch:
    """What passes between the two threads. It does not hold the program, so that can be freed."""

    def __init__(self) -> None:
        self.is_abandoned = False
        self.incumbent: Array | None = None

    def stop_if_abandoned(self, event: Any) -> None:
        if self.is_abandoned:
            event.interrupt()

    def keep_incumbent(self, event: Any) -> None:
        self.incumbent = np.array(event.data_out.mip_solution)


def _finite(matrix: Any) -> Any:
    if not np.isfinite(matrix.data).all():
        raise Unsolved("a linear program has an entry that is not finite")
    return matrix
