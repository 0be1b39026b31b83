"""The README, the docs and the notebooks run as they are written."""

import os
import re
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest
from matplotlib import pyplot

import powerpersuade as pp
from benchmarks.paper import errata, figures
from benchmarks.paper.columns import columns

ROOT = Path(__file__).parents[1]
PAGES = {path: path.read_text("utf-8") for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}
EXAMPLES = [
    pytest.param(code, id=path.name)
    for path, text in sorted(PAGES.items())
    for code in re.findall(r"```python\n(.*?)```", text, re.DOTALL)
]
MOVE_A_SLIDER = """
before = bytes(picture.value)
sliders[1].value = 1.5
assert before.startswith(b"\\x89PNG") and bytes(picture.value) != before
"""


@pytest.mark.parametrize("code", EXAMPLES)
def test_examples_run(code, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(code, {})
    pyplot.close("all")
    assert capsys.readouterr().out


def test_links_lead_somewhere():
    for path, text in PAGES.items():
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
            page = (path.parent / target).resolve() if target else path
            assert page.exists(), f"{path.name} links to {target}"
            assert not anchor or f"# {anchor.replace('-', ' ')}\n" in PAGES[page].lower()


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_run(path, tmp_path, monkeypatch):
    notebook = nbformat.read(path, as_version=4)
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code")
    if path.stem == "2-monopolist":
        notebook.cells.append(nbformat.v4.new_code_cell(MOVE_A_SLIDER))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    nbclient.execute(notebook, kernel_name="python3", timeout=600)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not [output for output in outputs if output.get("name") == "stderr"]
    # nbclient answers an Output widget, as in `interact`, on the socket where it awaits the cell's
    # reply. That can swallow the wake-up, and it then sleeps for the whole of its time-out.
    assert "OutputModel" not in str(notebook.metadata.get("widgets"))


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it names Linux's loopback interface")
def test_the_torchrun_example():
    launcher = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node=2"]
    loopback = ["--rdzv-backend=c10d", "--rdzv-endpoint=127.0.0.1:0", "--local-addr=127.0.0.1"]
    printed = subprocess.check_output(
        [*launcher, *loopback, ROOT / "docs" / "distributed.py"],
        env=os.environ | {"GLOO_SOCKET_IFNAME": "lo", "CUDA_VISIBLE_DEVICES": ""},
        text=True,
        timeout=300,
    )
    assert float(re.findall(r"value +(\S+)", printed)[0]) == pytest.approx(0.2648, abs=2e-3)


@pytest.mark.slow
def test_the_parallel_example():
    printed = subprocess.check_output([sys.executable, ROOT / "docs" / "parallel.py"], text=True)
    assert list(map(float, printed.split())) == pytest.approx([0.2647754, 3 - 8**0.5], abs=1e-6)


def test_the_errata():
    for column in (column for column in columns() if (column.bundle_surcharge or 0) < 0):
        delta = column.bundle_surcharge
        printed = pp.full_information(
            column.prior, lambda q, d=delta: errata.printed_revenue(q, 1, 1, d)
        )
        assert printed == pytest.approx(column.printed_full_information, abs=1e-4)
    mean, error = errata.simulate(columns()[10], -1)
    assert mean == pytest.approx(columns()[10].full_information, abs=4 * error)


def test_the_concave_figure_ends_with_one_cell():
    last = next(ax for ax in figures.vanishing_cells().axes if ax.get_title() == "step 16")
    assert len(last.collections[0].get_paths()) == 1
