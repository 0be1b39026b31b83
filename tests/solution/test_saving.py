"""The saved format. Each version has a fixture in tests/data that must open for good."""

import dataclasses
import json
import math
import os
from pathlib import Path

import pandas as pd
import pytest
import torch

import powerpersuade as pp

DATA = Path(__file__).parents[1] / "data"
TEXT = (DATA / "v1-partition.json").read_text(encoding="utf-8")


def public_fields(solution):
    names = [field.name for field in dataclasses.fields(solution) if field.name[0] != "_"]
    values = (getattr(solution, name) for name in [*names, "sites", "weights", "eps"])
    return [value.tolist() if torch.is_tensor(value) else value for value in values]


@pytest.mark.parametrize(
    ("name", "limit"), [("monopolist", None), ("prosecutor", None), ("three_thresholds", None)]
)
def test_round_trip_bit_for_bit(name, limit, tmp_path):
    example = pp.examples.get(name)
    solution, states = pp.solve(example.prior, example.payoff, limit), example.prior.sample(2000)
    solution.save(tmp_path / "saved.json")
    loaded = pp.Solution.load(str(tmp_path / "saved.json"))
    assert public_fields(loaded) == public_fields(solution)
    assert loaded.signal(states, seed=1).equal(solution.signal(states, seed=1))
    assert loaded.assign(states).equal(solution.assign(states))
    assert loaded.price(states).equal(solution.price(states))


def test_names_and_a_missing_bound_survive(tmp_path):
    solution = pp.Solution.load(DATA / "v1-partition.json")
    names = ('a "b"\n', "é<i>")
    dataclasses.replace(solution, names=names, upper_bound=math.inf).save(tmp_path / "saved")
    loaded = pp.Solution.load(tmp_path / "saved")
    assert loaded.names == names and loaded.gap == math.inf


def test_version_1_partition():
    solution = pp.Solution.load(DATA / "v1-partition.json")  # m₁m₂ on the square, two signals
    assert solution.value == pytest.approx(5 / 18) and solution.status == "signal limit"
    assert solution.signal([[0.2, 0.7], [0.4, 0.7]]).tolist() == [0, 1]
    assert solution.upper_bound >= 7 / 24 and solution.price([[1, 1]]).item() >= 1 - 1e-9


def test_version_1_randomised():
    solution = pp.Solution.load(DATA / "v1-randomised.json")  # the prosecutor
    chances = solution.assign(pd.DataFrame({"guilt": [0, 1]}))
    assert chances.flatten().tolist() == pytest.approx([4 / 7, 3 / 7, 0, 1], abs=1e-5)
    assert solution.actions.tolist() == [0, 1] and solution.names == ("guilt",)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_saved_again_by_an_editor(encoding, tmp_path):
    (tmp_path / "edited").write_text(TEXT, encoding=encoding, newline="\r\n")
    expected = public_fields(pp.Solution.load(DATA / "v1-partition.json"))
    assert public_fields(pp.Solution.load(tmp_path / "edited")) == expected


def changed(**fields):
    return json.dumps(json.loads(TEXT) | fields).encode()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXT[:200].encode(), "truncated"),
        (b"", "truncated"),
        (b"\x80\x04cos\nsystem\n.", "not a saved solution"),
        (b"[1, 2]", "not a saved solution"),
        (changed(version=4), "newer format version 4.*upgrade"),
        (changed(weights=[0]), "damaged.*weights has shape"),
        (changed(value="high"), "damaged.*value"),
        (TEXT.replace('"sites"', '"other"').encode(), "damaged.*'sites' is missing"),
    ],
)
def test_other_files_are_refused(content, message, tmp_path):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        pp.Solution.load(tmp_path / "file")


def test_ctrl_c_leaves_the_old_file(tmp_path, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    (tmp_path / "saved").write_text("old")
    monkeypatch.setattr(os, "fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        pp.Solution.load(DATA / "v1-partition.json").save(tmp_path / "saved")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
