import json
import math

import pytest

import powerpersuade as pp
from powerpersuade._command import main


def test_the_main_job(tmp_path, capsys):
    picture, saved = tmp_path / "cells.png", tmp_path / "solution.json"
    flags = ["--prices", "1", "1.25", "--plot", str(picture), "--save", str(saved)]
    assert main(["monopolist", *flags]) == 0
    assert "0.2647754" in capsys.readouterr().out
    assert picture.read_bytes().startswith(b"\x89PNG")
    assert pp.Solution.load(saved).value == pytest.approx(0.2647754, abs=1e-6)


@pytest.mark.parametrize(
    ("flags", "value"),
    [
        ("--prices 1", 3 - 2 * math.sqrt(2)),
        ("--prices 1 1.25 --quality 0.5 2", 0.3456127),
        ("--prices 1 1 --bundle-surcharge -0.25", 0.3753652),
    ],
)
def test_json(flags, value, capsys):
    main(["monopolist", "--json", *flags.split()])
    assert json.loads(capsys.readouterr().out)["value"] == pytest.approx(value, abs=1e-6)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--prices 1 -1", "prices must not be negative"),
        ("--prices 1 1 --quality 2 1", "--quality"),
        ("--prices 1 1 --save no/such/folder/file", "--save"),
    ],
)
def test_bad_flags(flags, message, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["monopolist", *flags.split()])
    assert message in capsys.readouterr().err


def test_info(capsys):
    assert main(["info"]) == 0
    assert "keops on cuda: " in capsys.readouterr().out


@pytest.mark.parametrize("flags", [[], ["--prove"]])
def test_prove(flags, capsys):
    main(["monopolist", "--json", "--prices", "1", "1.25", *flags])
    assert json.loads(capsys.readouterr().out)["proved"] == bool(flags)
