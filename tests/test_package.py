"""The public surface, the layers, and the package outside its checkout."""

import ast
import dataclasses
import inspect
import json
import os
import re
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

import powerpersuade as pp

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "powerpersuade"
LAYERS = [
    {"_numbers", "_version", "_labels", "_private_torch", "_quiet"},
    {"_tables"},
    {"_inputs"},
    {"_calling", "_planes", "_linear"},
    {"_priors"},
    {"_payoffs"},
    {"_kernels"},
    {"_geometry"},
    {"_transport"},
    {"_solution"},
    {"_problem"},
    {"_ascent", "_bounds"},
    {"_judge"},
    {"_methods"},
    {"_solver"},
    {"_module"},
    {"plot", "examples", "_machine"},
    {"__init__"},
    {"_command"},
    {"__main__"},
]
AGREES_WITH_DENSE = """
import sys, torch, powerpersuade as pp
problem = pp.Prior.uniform([0, 0], 2), pp.Monopolist([1, 1.25])
auto, dense = (pp.LaguerrePersuasion(*problem, seed=0, backend=b)() for b in ("auto", "dense"))
assert abs(auto - dense) < 1e-5 and sys.float_info.min / 2 > 0
"""
WITHOUT_PRIVATE_NAMES = """
import torch, torch.utils._python_dispatch as dispatch, torch.utils._pytree as trees
del torch._C._functorch.is_legacy_batchedtensor, dispatch.TorchDispatchMode, trees.tree_map_only
import powerpersuade as pp
problem = pp.Prior.uniform([0], 1), lambda m: m[:, 0] ** 2
pp.LaguerrePersuasion(*problem, backend="separable")().backward()
print(pp.solve(*problem, 2, prove=True))
"""


def describe(name, item):
    """A line for each public name below this one, with its arguments and defaults."""
    if inspect.ismodule(item):
        members = item.__all__
    elif inspect.isclass(item):
        fields = dataclasses.fields(item) if dataclasses.is_dataclass(item) else []
        members = {*vars(item), *(field.name for field in fields)}
        if not fields and item is not pp.Prior:
            yield name + arguments(item)
    else:
        members = []
        yield name + (arguments(item) if callable(item) else "")
    for member in sorted(member for member in members if member[0] != "_"):
        yield from describe(f"{name}.{member}", getattr(item, member, None))


def arguments(function):
    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters]))


def test_public_names_and_signatures():
    pinned = (ROOT / "tests" / "data" / "public-api.txt").read_text().splitlines()
    assert list(describe("pp", pp)) == pinned
    assert [name for name in dir(pp) if name[0] != "_"] == pp.__all__


def imported(path):
    """The top-level parts of the package that a file imports, inside functions too."""
    folder = path.relative_to(ROOT).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            level, module = getattr(node, "level", 0), getattr(node, "module", None)
            stem = [*(folder[: len(folder) - level + 1] if level else []), *filter(None, [module])]
            for alias in node.names:
                top, part, *_ = [*".".join([*stem, alias.name]).split("."), "__init__"]
                if top == "powerpersuade":
                    yield part if any(part in layer for layer in LAYERS) else "__init__"


def test_imports_point_down_the_layers():
    level = {name: number for number, layer in enumerate(LAYERS) for name in layer}
    upward = set()
    for path in PACKAGE.rglob("*.py"):
        own = path.relative_to(PACKAGE).with_suffix("").parts[0]
        above = {part for part in imported(path) if part != own and level[part] >= level[own]}
        upward |= {(own, part) for part in above}
    assert upward == {("_solution", "plot")}


def test_no_folder_is_crowded():
    sources = [path for path in PACKAGE.rglob("*") if path.suffix in (".py", ".cpp", ".h")]
    assert max(Counter(path.parent for path in sources).values()) <= 14


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.slow
def test_importing_and_solving_are_silent_and_light():
    code = (
        "import sys, powerpersuade as pp\n"
        "pp.solve(pp.Prior.uniform([0, 0], 2), pp.Monopolist([1, 1]))\n"
        "assert not {'pykeops', 'geomloss', 'matplotlib', 'pandas'} & set(sys.modules)"
    )
    done = run(sys.executable, "-c", code)
    assert done.stdout + done.stderr == ""


@pytest.mark.slow
def test_a_torch_without_its_private_names_only_loses_proofs():
    printed = " ".join(run(sys.executable, "-c", WITHOUT_PRIVATE_NAMES).stdout.split())
    assert "value 0.3125" in printed and "The proof failed: this torch has no" in printed


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_installed_outside_the_checkout(source, tmp_path, monkeypatch):
    """The install from git has no compiler, and so does without the compiled kernel.

    The wheel is built with flags that would break that kernel, and so the README's loop.
    """
    copy, site, pip = tmp_path / "copy", tmp_path / "site", [sys.executable, "-m", "pip"]
    shutil.copytree(
        ROOT / "powerpersuade", copy / "powerpersuade", ignore=shutil.ignore_patterns("*.so")
    )
    for name in "setup.cfg", "pyproject.toml", "README.md", ".gitignore":
        shutil.copy(ROOT / name, copy)
    if source == "wheel":
        for flags in "CFLAGS", "CXXFLAGS":
            monkeypatch.setenv(flags, "-ffast-math")
        run(sys.executable, "-m", "build", "--no-isolation", copy)
        (package,) = (copy / "dist").glob("*.whl")
    else:
        author = "-c", "user.name=test", "-c", "user.email=test@localhost"
        for step in ["init"], ["add", "."], [*author, "commit", "--no-gpg-sign", "-m", "Copy"]:
            run("git", *step, cwd=copy)
        package = f"git+{copy.as_uri()}"
        monkeypatch.setenv("CC", "no-such-compiler")
        monkeypatch.setenv("CXX", "no-such-compiler")
    run(*pip, "install", "--no-index", "--no-deps", "--no-build-isolation", "-t", site, package)
    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    where = run(sys.executable, "-c", "import powerpersuade as p; print(p.__file__)", **outside)
    assert site in Path(where.stdout).parents and (site / "powerpersuade" / "py.typed").exists()
    compiled = "compiled: works" in run(site / "bin" / "powerpersuade", "info", **outside).stdout
    assert compiled == (source == "wheel" and sys.platform == "linux" and bool(shutil.which("g++")))
    run(sys.executable, "-c", AGREES_WITH_DENSE, **outside)
    flags = "monopolist", "--prices", 1, 1.25, "--json", "--plot", "cells.svg"
    result = json.loads(run(site / "bin" / "powerpersuade", *flags, **outside).stdout)
    assert result["value"] == pytest.approx(0.2647754, abs=1e-6)
    examples = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)
    printed = run(sys.executable, "-c", "\n".join(examples), **outside).stdout
    values = list(map(float, re.findall(r"^  value +(\S+)", printed, re.M)))
    assert values[:2] == pytest.approx([0.2647754, 0.6], abs=1e-6) and 0.24 < values[2] < 0.2648
