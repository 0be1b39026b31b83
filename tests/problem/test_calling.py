"""Payoffs as people write them."""

import functools
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from scipy import stats

import powerpersuade as pp

UNIT = pp.Prior.uniform(0, 1)
HALVES = 5 / 16  # what two signals earn of m²


@pytest.mark.parametrize("square", [lambda m: m.square(), lambda m: m**2, np.square])
def test_a_deprecation_warning_passes_through(square):
    kinds = set()

    def payoff(means):
        warnings.warn("old", DeprecationWarning, stacklevel=1)
        result = square(means)
        kinds.add(type(means))
        return result

    with pytest.warns(DeprecationWarning) as caught:
        assert pp.solve(UNIT, payoff, 2).value == pytest.approx(HALVES)
    assert {str(one.message) for one in caught} == {"old"}
    assert kinds == {np.ndarray if square is np.square else torch.Tensor}


def test_threads_leave_the_warning_filter_alone():
    def solve(shape):
        return pp.solve(pp.Prior.from_distribution(stats.beta(shape, 2)), np.square, 1).value

    solve(1)  # whatever an import adds
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        values = list(pool.map(solve, range(1, 9)))
    assert warnings.filters == before
    assert values == pytest.approx([(shape / (shape + 2)) ** 2 for shape in range(1, 9)])


class Square(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.scale = torch.nn.Parameter(torch.ones(1, 1, dtype=torch.float64))

    def forward(self, means):
        return (means @ self.scale).sigmoid().logit().square().squeeze()


def doubled(function):
    @functools.wraps(function)
    def wrapper(means):
        return 2 * function(means)

    return wrapper


@pytest.mark.slow
def test_compiled_payoffs():
    module = torch.compile(Square(), backend="aot_eager")
    solution = pp.solve(UNIT, module, 2, prove=True)
    assert solution.value == pytest.approx(HALVES) and solution.proved
    solution.expect(module).backward()
    assert module.scale.grad.item() == pytest.approx(2 * HALVES)
    function = torch.compile(Square().forward, backend="aot_eager")
    assert pp.solve(UNIT, doubled(function), 2).value == pytest.approx(2 * HALVES)


def test_a_bug_in_numpy_is_shown_as_it_is():
    with pytest.raises(ValueError, match="cannot reshape"):
        pp.solve(UNIT, lambda m: m.astype(float).reshape(3, 5))


def test_a_payoff_that_mixes_its_rows_is_pointed_out():
    with pytest.warns(UserWarning, match="its own row alone"):
        pp.full_information(UNIT, lambda m: (m - m.mean()) ** 2)


def test_squeezing_a_single_row():
    assert pp.solve(UNIT, Square(), 2).value == pytest.approx(HALVES)
    assert pp.LaguerrePersuasion(UNIT, Square(), 1).double()().item() == pytest.approx(-1 / 4)


@pytest.mark.filterwarnings("ignore:Using a non-tuple sequence")
@pytest.mark.parametrize(
    ("payoff", "error"),
    [
        (lambda m: m["bmi"], ValueError),
        (lambda m: m["x"], ValueError),
        (lambda m: m[:, "bmi"], ValueError),
        (lambda m: m.bmi, AttributeError),
        (lambda m: m[:, 2], IndexError),
    ],
)
def test_a_column_by_name_is_explained(payoff, error):
    prior = pp.Prior.from_samples({"age": [1, 2, 4], "bmi": [3, 1, 2]})
    for use in pp.solve, pp.no_information, lambda *both: pp.LaguerrePersuasion(*both)():
        with pytest.raises(error, match=r"\(k, 2\).*m\[:, prior.names.index\('name'\)\]"):
            use(prior, payoff)
