"""The benchmark suite: `python -m benchmarks [--device cuda] [--quick]`."""

import argparse
import json
import os
import platform
import re
import statistics
import sys
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any, TypeVar

import torch
from tqdm import tqdm

from powerpersuade._kernels.keops_runtime import keops_problem

from . import (
    cells,
    grades,
    loop,
    memory,
    methods,
    paths,
    proofs,
    receivers,
    report,
    solving,
    steps,
    transport,
)
from .paper.columns import columns
from .timing import timed

T = TypeVar("T")
PARTS = ["steps", "paths", "loop", "memory", "transport", "solve", "grades"]
PARTS += ["methods", "cells", "proofs", "receivers"]


def machine(device: str) -> dict[str, Any]:
    cpus = Path("/proc/cpuinfo")
    models = re.findall(r"model name\s*: (.*)", cpus.read_text()) if cpus.exists() else []
    packages = "powerpersuade", "torch", "numpy", "pykeops", "geomloss", "pot", "highspy"
    packages += "kmeans1d", "ckwrap"
    return {
        "cpu": models[0] if models else platform.machine(),
        "cores": os.cpu_count(),
        "threads": torch.get_num_threads(),
        "device": torch.cuda.get_device_name() if device == "cuda" else device,
        "python": platform.python_version(),
    } | {name: metadata.version(name) for name in packages}


def each(items: Iterable[T]) -> Iterable[T]:
    return tqdm(list(items), leave=False, disable=None)


def in_recipes(measure: Callable[[str], Any], names: list[str], quick: bool) -> dict[str, Any]:
    """A row for each name, and the seconds that the paper's recipe took beside them."""
    recipe = partial(solving.recipe, columns()[1], 0, 5 if quick else 500, "cpu")
    recipes = [timed(recipe)[0] for _ in range(2)]
    rows = [measure(name) for name in each(names)]
    return {"recipe": statistics.median([*recipes, timed(recipe)[0]]), "rows": rows}


def run(parts: list[str], device: str, quick: bool, case_prefix: str) -> Iterator[tuple[str, Any]]:
    problem = keops_problem(torch.device(device))
    skip = {"keops", "plain KeOps", "matmul compiled"} if problem else set()
    if problem:
        print(f"Leaving out what needs KeOps or a compiler: {problem}", file=sys.stderr)
    yield "machine", machine(device)
    if "steps" in parts:
        cases, budget = (steps.QUICK_CASES, 0.02) if quick else (steps.CASES, 1.0)
        yield "steps", [steps.measure(case, device, budget, skip) for case in each(cases)]
    if "paths" in parts:
        aims, budget = (paths.QUICK_CASES, 0.02) if quick else (paths.CASES, 2.0)
        rows = [paths.measure(case, aim, device, budget) for case, aim in each(aims.items())]
        for row, case in each([] if quick else zip(rows, aims, strict=True)):
            pair = ("auto", case), paths.peers(case)[row["peer"]]
            row["added"] = [memory.of_steps(*who, device)["added"] for who in pair]
        yield "paths", rows
    if "loop" in parts:
        yield "loop", loop.measure(*(3, 0.02) if quick else (300, 5.0))
    if "memory" in parts:
        jobs = [(name, steps.MANY) for name in steps.entrants(steps.MANY, skip)]
        jobs += [("auto", case) for case in (steps.MORE_STATES, steps.MORE_SITES, steps.HUGE)]
        jobs = [("auto", steps.QUICK_CASES[0])] if quick else jobs
        rows = [memory.of_steps(name, case, device) for name, case in each(jobs)]
        yield "memory", [*rows, memory.of_large_solve(*(500, 2) if quick else (10**6, 32), device)]
    if "transport" in parts:
        cases, patience = (transport.QUICK_CASES, 0.1) if quick else (transport.CASES, 25.0)
        tables = [transport.measure(case, device, patience, not problem) for case in each(cases)]
        yield "transport", [row for rows in tables for row in rows]
    if "solve" in parts:
        runs = [(column, seed) for column in columns() if column.table <= 2 for seed in range(3)]
        runs, count = (runs[:1], 5) if quick else (runs, 500)
        solving.measure(*runs[0], 2, device)  # warm-up
        yield "solve", [solving.measure(*one, count, device) for one in each(runs)]
    if "grades" in parts:
        yield (
            "grades",
            [grades.measure(*case) for case in each(grades.QUICK if quick else grades.CASES)],
        )
    if "methods" in parts:
        names = [name for name in methods.builders() if name.startswith(case_prefix)]
        part = in_recipes(methods.measure, methods.QUICK if quick else names, quick)
        for row in each([] if quick else part["rows"]):
            sides = ["ours", "theirs"] if row["peer"] else ["ours"]
            row["added"] = [memory.of_method(row["case"], side)["added"] for side in sides]
        yield "methods", part
    if "cells" in parts:
        names = [name for name in cells.ROWS if name.startswith(case_prefix)]
        measure = partial(cells.measure, steps=2 if quick else cells.STEPS)
        part = in_recipes(measure, cells.QUICK if quick else names, quick)
        for row in each([] if quick else part["rows"]):
            row["process"] = memory.of_cells(row["case"])["process"]
        yield "cells", part
    if "proofs" in parts:
        names = [name for name in proofs.ROWS if name.startswith(case_prefix)]
        part = in_recipes(proofs.measure, proofs.QUICK if quick else names, quick)
        for row in each([] if quick else part["rows"]):
            row["process"] = memory.of_proof(row["case"])["process"]
        yield "proofs", part
    if "receivers" in parts:
        names = [
            name for name in [*receivers.ROWS, *receivers.CUBES] if name.startswith(case_prefix)
        ]
        part = in_recipes(receivers.measure, receivers.QUICK if quick else names, quick)
        for row in each([] if quick else part["rows"]):
            row["added"] = memory.of_receivers(row["case"])["added"]
        yield "receivers", part


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--device", choices=["cpu", "cuda"], default="cpu")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to check that it runs")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--cases", default="", help="of the last four parts: those that begin so")
    parser.add_argument("--out", type=Path, default=Path("out/benchmarks"), help="a folder")
    args = parser.parse_args()
    if args.device == "cuda" and not torch.cuda.is_available():
        parser.error("--device is cuda, but torch sees no GPU")
    args.out.mkdir(parents=True, exist_ok=True)
    results = {}
    for key, value in run(args.only, args.device, args.quick, args.cases):
        results[key] = value
        (args.out / "results.json").write_text(json.dumps(results, indent=1))
    if "steps" in results:
        report.draw(results["steps"], args.out / "steps.png")
    (args.out / "results.md").write_text(report.text(results), encoding="utf-8")
    print(report.text(results))


if __name__ == "__main__":
    main()
