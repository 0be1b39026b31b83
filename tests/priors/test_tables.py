"""Tables from any library, with columns matched by name and masses by index."""

import io
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import torch
from scipy import sparse

import powerpersuade as pp

COLUMNS = {"a": [0.0, 1, 4, 5], "b": [9.0, 2, 7, 3]}
ROWS = np.array([COLUMNS["a"], COLUMNS["b"]]).T
SWAPPED = {"b": COLUMNS["b"], "note": list("wxyz"), "a": COLUMNS["a"]}
CODED = pa.array([1.0, 2.0, None, 2.0]).dictionary_encode()


def mean_of(prior):
    return pp.no_information(prior, lambda m: m[:, 0])


@pytest.mark.parametrize(
    "make",
    [
        pd.DataFrame,
        pl.DataFrame,
        pl.LazyFrame,
        pa.table,
        pa.record_batch,
        lambda c: pa.table(c).to_reader(),
        dict,
        lambda c: pd.DataFrame(c).to_records(index=False),
    ],
)
def test_any_table_by_name(make):
    prior = pp.Prior.from_samples(make(COLUMNS))
    assert prior.names == ("a", "b") and mean_of(prior) == 2.5
    model = pp.LaguerrePersuasion(prior, lambda m: m[:, 0] ** 2, sites=make(SWAPPED), eps=1)
    assert model.sites.tolist() == ROWS.tolist() and model(make(SWAPPED)) == model(ROWS)
    solution = model.solution()
    assert solution.signal(make(SWAPPED)).tolist() == [0, 1, 2, 3]
    assert solution.signal([{"b": 7, "a": 4}, {"a": 0, "b": 9}]).tolist() == [2, 0]
    with pytest.raises(ValueError, match="columns .*'c'"):
        solution.signal(make({"a": [1], "c": [2]}))


def test_a_lazy_frame_is_read_once():
    reads = []

    def lazy(columns):
        reads.clear()
        return pl.LazyFrame(columns).map_batches(lambda frame: reads.append(1) or frame)

    prior = pp.Prior.from_samples(lazy(COLUMNS), masses=[1, 2, 3, 4])
    assert len(reads) == 1
    solution = pp.lloyd(prior, lambda m: m[:, 0], 2)
    beliefs = pp.lloyd(pp.Prior.categorical({"a": 1, "b": 1}), lambda m: m[:, 0], 2)
    for use in (
        pp.Prior.polytope,
        solution.signal,
        solution.posterior_mean,
        beliefs.assign,
        lambda table: pp.FiniteActions.from_table(table, [0, 1, 2, 3]),
        lambda table: pp.FiniteActions(ROWS, table),
    ):
        use(lazy(COLUMNS))
        assert len(reads) == 1


@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
def test_numbered_columns_are_names_too(order):
    frame = pd.DataFrame(ROWS)
    solution = pp.lloyd(pp.Prior.from_samples(frame[order]), lambda m: m[:, 0], 4)
    assert solution.signal(frame[order[::-1]]).equal(solution.signal(ROWS[:, order]))


def test_one_row_of_a_wider_table():
    frame = pd.DataFrame(SWAPPED)
    solution = pp.lloyd(pp.Prior.from_samples(frame["a"]), lambda m: m[:, 0], 2)
    assert solution.signal(frame.iloc[3]).equal(solution.signal([5]))
    assert solution.signal(frame.to_dict("records")).equal(solution.signal(frame["a"]))


def test_rows_are_matched_by_index():
    states, masses = pd.Series([1, 3], index=["a", "b"]), pd.Series([0.85, 0.15], index=["b", "a"])
    for given in masses, masses.to_dict(), [0.15, 0.85], pd.Series([0.15, 0.85]):
        assert mean_of(pp.Prior.from_samples(states, given)) == pytest.approx(2.7)
    with pytest.raises(ValueError, match=r"masses is labelled \['b', 'c'\] but states"):
        pp.Prior.from_samples(states, masses.set_axis(["b", "c"]))
    pairs = pp.Prior.from_samples({"y": states, "mass": masses})
    assert pp.full_information(pairs, lambda m: m.prod(1)) == pytest.approx(1.35)
    assert mean_of(pp.Prior.uniform(masses, states)) == pytest.approx(1.925)
    model = pp.LaguerrePersuasion(pp.Prior.uniform(0, 4), sum, sites=states, weights=masses)
    assert model.weights.tolist() == pytest.approx([0.15, 0.85])


def test_a_games_tables_are_matched():
    receiver = pd.DataFrame([[0, 0], [1, -0.5]], ["no", "yes"], ["slope", "constant"])
    sender = pd.DataFrame([[1, 2], [0, 0]], ["yes", "no"], ["constant", "slope"])
    assert pp.FiniteActions(receiver, sender)([0.25, 1]).tolist() == [0, 3]
    assert pp.FiniteActions(receiver, sender["constant"])([0.25, 1]).tolist() == [0, 1]


@pytest.mark.parametrize(
    "states", [sparse.csr_array(ROWS), torch.tensor(ROWS).to_sparse(), np.ma.array(ROWS)]
)
def test_other_containers(states):
    assert mean_of(pp.Prior.from_samples(states)) == 2.5


@pytest.mark.parametrize(
    ("states", "message"),
    [
        (np.ma.masked_equal([1.0, 2, 3, -9999], -9999), "masked in row 3"),
        ([np.ma.masked_equal([1.0, -9], -9)], "masked"),
        (pl.DataFrame({"a": [1, None]}), "nan in row 1"),
        (pa.table({"a": CODED}), "nan in row 2"),
        (pa.record_batch({"a": CODED}), "nan in row 2"),
        (pa.chunked_array([CODED]), "nan in row 2"),
        (CODED, "nan in row 2"),
        (pd.Series(pd.arrays.ArrowExtensionArray(CODED)), "nan in row 2"),
        (pd.Series([1.0, 2.0, None], dtype="category"), "nan in row 2"),
        (pa.table({"city": ["x"]}), "column 'city' .*text"),
        ({"a": [1, 2], "b": [1]}, "columns of one length"),
        ({1.0, 2.0}, "holds a set"),
        ([0, 1e200], "change their units"),
        ([0, 1e-200], "change their units"),
    ],
)
def test_refusals(states, message):
    with pytest.raises(ValueError, match=message):
        pp.Prior.from_samples(states)


@pytest.mark.parametrize("size", [1e308, 1e-320])
def test_extreme_masses(size):
    assert mean_of(pp.Prior.from_samples([0, 1], [size, size])) == 0.5
    assert mean_of(pp.Prior.from_density([size, size], 0, 1)) == pytest.approx(0.5)


def test_a_lost_gradient_is_pointed_out():
    trained = torch.ones(3, requires_grad=True)
    with pytest.warns(UserWarning, match=r"model\(states\)"):
        pp.Prior.from_samples(trained)
    with pytest.warns(UserWarning, match=r"model\(states\)"):
        pp.Prior.from_distribution(torch.distributions.Normal(trained, 1))


def test_a_summary_prints_on_an_ascii_terminal(monkeypatch):
    solution = pp.lloyd(pp.Prior.from_samples({"größe": range(30)}), lambda m: m[:, 0], 30)
    terminal = io.TextIOWrapper(io.BytesIO(), "ascii")
    monkeypatch.setattr(sys, "stdout", terminal)
    print(solution, flush=True)
    assert rb"gr\xf6\xdfe" in terminal.buffer.getvalue() and b"..." in terminal.buffer.getvalue()
