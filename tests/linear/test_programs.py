"""The wrapper of HiGHS, and the simplex method in many digits."""

import subprocess
import sys
import time
from decimal import Decimal

import numpy as np
import pytest
from scipy.optimize import linprog

from powerpersuade._linear import LinearProgram, Unsolved
from powerpersuade._linear.cones import best_in_cones
from powerpersuade._linear.precise import PreciseProgram


def one_column(low, entry=1.0, gain=1.0):
    program = LinearProgram()
    program.add_rows(np.array([low]), np.array([np.inf]))
    program.add_columns(np.array([gain]), np.array([[entry]]))
    return program.solve()


@pytest.mark.parametrize(
    ("numbers", "message"),
    [
        ((1.0, -1.0, -1.0), "Infeasible"),
        ((0.0,), "Unbounded"),
        ((0.0, 1e16), "refused addCols"),
        ((0.0, np.nan), "entry that is not finite"),
        ((0.0, 1.0, np.inf), "gain that is not finite"),
    ],
)
def test_a_failure_says_what_happened(numbers, message):
    with pytest.raises(Unsolved, match=message):
        one_column(*numbers)


def test_a_search_that_is_stopped_keeps_its_best():
    """Equal sums of 40 random numbers: finding something is easy, and proving it best is not."""
    weights = np.random.default_rng(0).integers(10**5, 10**6, (5, 40)).astype(float)

    def poll():
        if program.incumbent is not None and program.incumbent.any():
            raise KeyboardInterrupt

    program = LinearProgram(poll)
    program.add_rows(np.zeros(5), weights.sum(1) / 2)
    program.add_columns(weights.sum(0), weights, most=1)
    with pytest.raises(KeyboardInterrupt):
        program.search(np.arange(40), 10**9)
    assert (weights @ program.incumbent.round() <= weights.sum(1) / 2).all()
    while program.highs.getModelStatus().name == "kNotset":  # the test's time-out ends a hang
        time.sleep(0.01)
    assert program.highs.getModelStatus().name == "kInterrupt"


@pytest.mark.slow
def test_beside_a_users_own_model():
    code = (
        "import highspy, numpy as np, powerpersuade as pp\n"
        "def game():\n"
        "    tables = np.random.default_rng(0).normal(size=(2, 30, 30))\n"
        "    prior = pp.Prior.categorical(np.ones(30))\n"
        "    assert pp.solve(prior, pp.FiniteActions.from_table(*tables)).status == 'gap closed'\n"
        "game()\n"
        "own = highspy.Highs()\n"
        "own.setOptionValue('threads', 3)\n"
        "own.maximize(own.addVariable(0, 2))\n"
        "assert own.getObjectiveValue() == 2\n"
        "game()\n"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("seed", range(20))
def test_many_digits_from_a_basis_that_is_not_feasible(seed):
    rng = np.random.default_rng(seed)
    matrix = np.vstack([rng.integers(-2, 3, (5, 8)), np.ones(8)])
    totals, gains = np.append(rng.integers(-2, 4, 5), 9), rng.integers(-3, 4, 8)
    program = PreciseProgram(lambda work: None)
    for row, total in enumerate(totals):
        program.add_row(Decimal(int(total)))
        program.basis.append(program.add_column(Decimal(0), {row: Decimal(1)}))
    for gain, column in zip(gains.tolist(), matrix.T.tolist(), strict=True):
        program.add_column(Decimal(gain), {k: Decimal(x) for k, x in enumerate(column) if x})
    expected = linprog(-gains, matrix, totals)
    if not expected.success:
        with pytest.raises(Unsolved, match="infeasible"):
            program.solve()
        return
    x, prices = program.solve()
    value = sum(program.gains[column] * level for column, level in x.items())
    dual = sum(program.totals[row] * price for row, price in prices.items())
    assert [float(value), float(dual)] == pytest.approx([-expected.fun] * 2, abs=1e-9)


@pytest.mark.parametrize(("rows", "columns"), [(1, 1), (3, 8), (12, 4), (20, 20), (4, 3000)])
def test_many_cones_at_once(rows, columns):
    rng = np.random.default_rng(rows)
    gains = rng.integers(-2, 4 + columns // 10, (40, columns)) * 1.0
    entries = rng.integers(-2, 4, (40, rows, columns)) * 1.0
    x, multipliers = best_in_cones(gains, entries, lambda: None)
    for c, matrix, own_x, own_multipliers in zip(gains, entries, x, multipliers, strict=True):
        value = -linprog(-c, np.vstack([-matrix, np.ones(columns)]), np.eye(rows + 1)[-1]).fun
        assert c @ own_x == pytest.approx(value, abs=1e-9) and (matrix @ own_x > -1e-9).all()
        assert max((c + own_multipliers @ matrix).max(), 0) == pytest.approx(value, abs=1e-9)
