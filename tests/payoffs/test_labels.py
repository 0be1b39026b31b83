"""A game's states, actions and coordinates are matched by label, whatever its type."""

import datetime
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import powerpersuade as pp

categorical, table = pp.Prior.categorical, pp.FiniteActions.from_table
DAYS = datetime.date(2020, 1, 1), datetime.date(2020, 1, 2)
# The labels of (innocent, guilty) in the prior and in the table.
LABELS = [
    ((0, 1), (0, 1)),
    ((False, True), (0, 1)),
    ((0.0, 1.0), (False, True)),
    ((1.0, 2.0), (1, 2)),
    ((2, 1), ("2", "1")),
    ((True, False), ("true", "false")),
    (("01", "1"), ("01", "1")),
    (tuple(map(pd.Timestamp, DAYS)), DAYS),
    (((np.int64(1), "a"), (np.int64(2), "a")), ((1.0, "a"), (2.0, "a"))),
]


@pytest.mark.parametrize(("in_prior", "in_table"), LABELS, ids=str)
@pytest.mark.parametrize("orders", [(-1, 1), (1, -1), (1, 1), (-1, -1)], ids=str)
def test_states(in_prior, in_table, orders):
    prior = categorical(dict(list(zip(in_prior, [0.7, 0.3], strict=True))[:: orders[0]]))
    game = table(dict(list(zip(in_table, np.eye(2), strict=True))[:: orders[1]]), [0, 1])
    solution = pickle.loads(pickle.dumps(pp.solve(prior, game)))
    assert solution.value == pytest.approx(0.6) == solution.expect(game).item()
    assert pp.no_information(prior, game) == 0


VERDICTS = [1] * 7 + [0] * 3


@pytest.mark.parametrize(
    "counts",
    [
        pd.Series(VERDICTS).value_counts(),
        pd.Series(VERDICTS).astype(bool).value_counts(normalize=True).to_frame(),
        pd.Series(VERDICTS, name="guilty").value_counts().reset_index(),
        pd.DataFrame({"guilty": VERDICTS}).value_counts(),
        pl.Series("guilty", VERDICTS).value_counts(sort=True),
        pl.Series("guilty", VERDICTS).value_counts(normalize=True),
        pl.DataFrame({"1": [7], "0": [3]}),
        pl.DataFrame({"share": [3, 7]}),
    ],
)
def test_counts(counts):
    assert pp.solve(categorical(counts), table({0: [1, 0], 1: [0, 1]}, [0, 1])).value == 1


def test_a_plain_array_is_taken_by_position():
    solution = pp.solve(categorical({1: 0.7, 0: 0.3}), table(np.eye(2), [0, 1]))
    assert solution.value == pytest.approx(0.6)


def test_actions():
    receiver = pd.DataFrame(np.eye(2), index=[1.0, 2.0])
    solution = pp.solve(categorical([0.7, 0.3]), table(receiver, {2: 1, 1: 0}))
    assert solution.value == pytest.approx(0.6)


def test_coordinates():
    prior = pp.Prior.from_samples({"risk": [0, 1], "size": [5, 5]}, [0.7, 0.3])
    receiver = pd.DataFrame({"constant": [0, -0.5], "size": [0, 0], "risk": [0, 1]})
    game = pp.FiniteActions(receiver, [0, 1])
    solution = pp.solve(prior, game)
    assert solution.value == pytest.approx(0.6) == solution.expect(game).item()


def test_one_number_is_no_prior():
    with pytest.raises(ValueError, match=r"categorical\(\[0.7, 0.3\]\)"):
        categorical(0.3)


@pytest.mark.parametrize("columns", [None, ["acquit", "convict"], ["acquit", "convict", "wait"]])
def test_a_table_on_its_side_is_refused(columns):
    receiver = pd.DataFrame(np.eye(2, len(columns or "ab")), ["guilty", "innocent"], columns)
    with pytest.raises(ValueError, match="transpose"):
        pp.solve(categorical({"innocent": 0.7, "guilty": 0.3}), table(receiver, [0, 1]))


def revealing(labels):
    prior = categorical(dict(zip(labels, [0.7, 0.3], strict=True)))
    return pp.solve(prior, table(np.eye(2), np.eye(2)))


@pytest.mark.parametrize("labels", [(1, 2), (2.5, 1.5), (0, 1), (True, False), DAYS], ids=str)
@pytest.mark.parametrize("form", [list, np.array, pd.Series, pl.Series])
def test_states_are_given_by_label(labels, form):
    solution = revealing(labels)
    assert solution.actions[solution.signal(form([labels[1]] * 2))].tolist() == [1, 1]
    assert solution.actions[solution.signal(form([*labels, labels[0]]))].tolist() == [0, 1, 0]


def test_labels_that_could_be_a_belief():
    solution = revealing((1, 2))
    assert solution.actions[solution.signal([2, 1])].tolist() == [1, 0]
    assert solution.actions[solution.signal([0, 1])].tolist() == [1]
    with pytest.raises(ValueError, match="3.*the prior's states are"):
        solution.signal([1, 2, 3])
    with pytest.raises(ValueError, match="by their labels or one belief"):
        revealing((1, 0)).signal([0, 1])


@pytest.mark.parametrize(
    "labels",
    [
        pd.to_datetime(["2020-01-01", "2020-01-02"]).tz_localize("Europe/Paris"),
        pd.to_timedelta(["3 days", "2 hours"]),
        pd.Index([0.1, 0.3], dtype="float32"),
        pd.interval_range(0, 2),
        pd.period_range("2020", periods=2, freq="Y"),
        pd.Index([(1, "a"), (2, "a")], tupleize_cols=False),
    ],
    ids=lambda labels: str(labels.dtype),
)
def test_other_types_of_label(labels):
    column = pd.Series(labels[[1] * 7 + [0] * 3])
    counts = [column.value_counts()]
    if labels.dtype.kind in "Mmf":
        counts += [pl.from_pandas(column).value_counts(), pa.array(column).value_counts()]
    for prior in map(categorical, counts):
        solution = pp.solve(prior, table(pd.DataFrame(np.eye(2), columns=labels), np.eye(2)))
        assert solution.actions[solution.signal(column)].tolist() == [1] * 7 + [0] * 3


def test_beliefs_stay_beliefs():
    solution = revealing((1, 0))
    for belief in np.eye(2)[0], pd.Series({0: 0.0, 1: 1.0}), [(1, 0)]:
        assert solution.actions[solution.signal(belief)].tolist() == [0]
    with pytest.raises(ValueError, match="states has 21"):
        revealing((10, 20)).signal([10, 21])


def test_a_sender_in_another_order_than_a_receiver_that_only_counts():
    receiver, sender = pd.DataFrame(np.eye(2)), pd.DataFrame([[0, 0], [1, 1]]).loc[[1, 0], [1, 0]]
    solution = pp.solve(categorical([0.7, 0.3]), table(receiver, sender))
    assert solution.value == pytest.approx(0.6) and solution.table()["action"] == [1, 0]


def test_actions_that_are_named_like_the_states():
    game = table(np.eye(2), {"innocent": 0, "guilty": 1})
    solution = pp.solve(categorical({"innocent": 0.7, "guilty": 0.3}), game)
    assert solution.value == pytest.approx(0.6)


def test_a_dict_of_dicts():
    receiver = pd.DataFrame(np.eye(2), ["acquit", "convict"], ["innocent", "guilty"]).to_dict()
    solution = pp.solve(categorical({"guilty": 0.3, "innocent": 0.7}), table(receiver, [0, 1]))
    assert solution.value == pytest.approx(0.6)


def test_a_guess_at_the_order_is_not_silent():
    sender = pd.DataFrame({"guilty": [0, 1], "innocent": [0, 1]})
    with pytest.warns(UserWarning, match="in the sender's order"):
        pp.solve(categorical({"innocent": 0.7, "guilty": 0.3}), table(np.eye(2), sender))
    misspelt = pd.DataFrame({"y": [0, 1], "X": [0, 0], "c": [0, -0.5]})
    with pytest.warns(UserWarning, match="taken by position"):
        pp.solve(
            pp.Prior.from_samples({"x": [0, 1], "y": [1, 0]}), pp.FiniteActions(misspelt, [0, 1])
        )
