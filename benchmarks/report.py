"""The suite's results as Markdown tables and a picture."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .markdown import table
from .rivals import FORMS
from .steps import OURS

NAMES = [*OURS, *FORMS]


def text(results: dict[str, Any]) -> str:
    sections = {
        "steps": _steps,
        "paths": _paths,
        "loop": _loop,
        "memory": _memory,
        "transport": _transport,
        "solve": _solve,
        "grades": _grades,
        "methods": _methods,
        "cells": _cells,
        "proofs": _proofs,
        "receivers": _receivers,
    }
    parts = [f"## {key}\n\n{show(results)}" for key, show in sections.items() if key in results]
    machine = ", ".join(f"{key} {value}" for key, value in results["machine"].items())
    return "\n\n".join([machine, *parts]) + "\n"


def _round(value: float) -> str:
    return f"{value:.3g}" if value < 1000 else f"{value:.0f}"


def _steps(results: dict[str, Any]) -> str:
    rows = []
    for row in results["steps"]:
        ms = {name: 1e3 * entry["median"] for name, entry in row["contenders"].items()}
        dense = [ms[name] for name in ("matmul", "matmul transposed") if name in ms]
        limit = 1e3 * row["limit"]
        times = [_round(ms[name]) if name in ms else "" for name in NAMES]
        gain = _round(min(dense) / ms["auto"]) if dense else ""
        rows.append([row["case"], *times, gain, f"{limit / ms['auto']:.0%}"])
    head = ["median ms", *NAMES, "best matmul / auto", "share of limit"]
    rates = [row["rate"] / 1e9 for row in results["steps"]]
    rate = f"Float32 matmul ran at {min(rates):.0f} to {max(rates):.0f} GFLOP/s beside these."
    worst = [
        [name, *(f"{max(entry[key] for entry in entries):.2g}" for key in ("error", "first_use"))]
        for name in NAMES
        if (entries := [r["contenders"][name] for r in results["steps"] if name in r["contenders"]])
    ]
    extremes = table(["contender", "largest relative error", "longest first use, s"], worst)
    return "\n\n".join([table(head, rows), rate, extremes])


def _added(row: dict[str, Any]) -> str:
    return " / ".join(f"{size / 1e6:.0f}" for size in row.get("added", []))


def _paths(results: dict[str, Any]) -> str:
    rows = (
        [
            row["case"],
            _round(1e3 * row["ours"]),
            row["peer"],
            *map(_round, (1e3 * row["theirs"], row["theirs"] / row["ours"], row["aim"])),
            _added(row),
        ]
        for row in results["paths"]
    )
    return table(["case", "ms", "peer", "its ms", "speed-up", "aim", "added MB, ours / its"], rows)


def _grades(results: dict[str, Any]) -> str:
    rows = []
    for row in results["grades"]:
        ours, *peers = row["seconds"].values()
        times = [_round(ours), *(f"{_round(peer)} ({peer / ours:.2g}×)" for peer in peers)]
        rows.append([str(row["rows"]), str(row["signals"]), *times, f"{row['lead']:.0e}"])
    head = "rows", "signals", "s", "kmeans1d, s", "ckwrap, s", "our value less the better one's"
    return table(head, rows)


def _methods(results: dict[str, Any]) -> str:
    unit = results["methods"]["recipe"]
    rows = (
        [
            row["case"],
            _round(row["ours"]),
            f"{row['ours'] / unit:.2g}",
            "" if row["gap"] is None else f"{row['gap']:.0e}",
            row["peer"] and f"{row['peer']}, {_round(row['theirs'])} s",
            row["peer"] and f"{row['lead']:.0e}",
            row["aim"],
            _added(row),
        ]
        for row in results["methods"]["rows"]
    )
    head = "case", "s", "recipes", "gap", "peer", "our value less its", "aim"
    return f"The recipe took {unit:.1f} s.\n\n" + table([*head, "added MB, ours / its"], rows)


def _cells(results: dict[str, Any]) -> str:
    unit = results["cells"]["recipe"]
    rows = (
        [
            row["case"],
            str(row["cells"]),
            f"{row['gap']:.1e}",
            _round(row["seconds"]),
            f"{row['seconds'] / unit:.2g}",
            row["aim"],
            f"{row['process'] / 1e6:.0f}" if "process" in row else "",
            _round(row["dense"]),
            _round(row["compiled"]),
            f"{row['lead']:.0e}",
        ]
        for row in results["cells"]["rows"]
    )
    ours = "case", "cells", "gap", "s", "recipes", "aim: gap in recipes", "process MB"
    theirs = "its s, dense", "its s, compiled", "our value less its"
    return f"The recipe took {unit:.1f} s.\n\n" + table([*ours, *theirs], rows)


def _proofs(results: dict[str, Any]) -> str:
    unit = results["proofs"]["recipe"]
    rows = (
        [
            row["case"],
            "yes" if row["proved"] else "no",
            f"{row['gap']:.0e}",
            row["status"],
            _round(row["plain"]),
            _round(row["seconds"]),
            f"{row['seconds'] / unit:.2g}",
            row["aim"],
            f"{row['process'] / 1e6:.0f}" if "process" in row else "",
        ]
        for row in results["proofs"]["rows"]
    )
    head = "case", "proved", "gap", "status", "s, no proof", "s", "recipes", "aim: gap in recipes"
    return f"The recipe took {unit:.1f} s.\n\n" + table([*head, "process MB"], rows)


def _receivers(results: dict[str, Any]) -> str:
    unit = results["receivers"]["recipe"]
    rows = (
        [
            row["case"],
            _round(row["seconds"]),
            f"{row['seconds'] / unit:.2g}",
            f"{row['gap']:.0e}",
            _round(row["peer"]) if "peer" in row else "",
            f"{row['lead']:.0e}" if "lead" in row else "",
            row.get("aim", ""),
            f"{row['tables'] / 1e6:.1f}" if "tables" in row else "",
            f"{row['added'] / 1e6:.0f}" if "added" in row else "",
        ]
        for row in results["receivers"]["rows"]
    )
    head = "case", "s", "recipes", "gap", "HiGHS, s", "our value less its", "aim", "tables MB"
    return f"The recipe took {unit:.1f} s.\n\n" + table([*head, "added MB"], rows)


def _loop(results: dict[str, Any]) -> str:
    losses, loops, steps = (results["loop"][key] for key in ("losses", "loops", "steps"))
    whole = (
        [name, _round(seconds), _round(seconds / loops["ours"]), f"{losses[name]:.5f}"]
        for name, seconds in loops.items()
    )
    single = (
        [name, _round(1e3 * seconds), _round(seconds / steps["squared norm"])]
        for name, seconds in steps.items()
    )
    return "\n\n".join(
        [
            table(["the whole loop", "s", "times ours", "last loss"], whole),
            table(["a step's payoff", "ms", "times the squared norm's"], single),
        ]
    )


def _memory(results: dict[str, Any]) -> str:
    sizes = "process", "added", "gpu"
    rows = (
        [row["case"], row["contender"], *(f"{row[key] / 1e6:.0f}" for key in sizes)]
        for row in results["memory"]
    )
    return table(["case", "contender", *(f"{key} MB" for key in sizes)], rows)


def _transport(results: dict[str, Any]) -> str:
    rows = (
        [row["case"], row["method"], _round(row["seconds"]), f"{row['error']:.1e}"]
        for row in results["transport"]
    )
    return table(["case", "method", "seconds", "largest relative error"], rows)


def _solve(results: dict[str, Any]) -> str:
    rows = []
    for name in "solve", "recipe":
        seconds, short = np.array([list(row[name].values()) for row in results["solve"]]).T
        hits = [f"{(short <= limit).sum()} of {len(short)}" for limit in (1e-6, 1e-4)]
        rows.append([name, _round(np.median(seconds)), _round(seconds.max()), *hits])
    return table(["method", "median s", "longest s", "within 1e-6", "within 1e-4"], rows)


def draw(steps: list[dict[str, Any]], path: Path) -> None:
    figure = Figure(figsize=(9, 1.6 + 0.36 * len(steps)), layout="constrained")
    ax = figure.subplots()
    colours = [
        "#000000",
        "#332288",
        "#0072B2",
        "#56B4E9",
        "#D55E00",
        "#E69F00",
        "#CC79A7",
        "#009E73",
        "#999999",
    ]
    for name, colour, marker in zip(NAMES, colours, "oPsD^v<>x", strict=True):
        found = [(k, row["contenders"].get(name)) for k, row in enumerate(steps)]
        points = [(k, t["low"], t["median"], t["high"]) for k, t in found if t]
        if points:
            place, low, median, high = np.array(points).T * [[1], [1e3], [1e3], [1e3]]
            bars = [median - low, high - median]
            ax.errorbar(median, place, xerr=bars, fmt=marker, color=colour, ms=5, label=name)
    ax.set_yticks(range(len(steps)), [row["case"] for row in steps])
    ax.set(xscale="log", xlabel="forward plus backward, ms (median and quartiles)")
    ax.invert_yaxis()
    ax.grid(color="0.92")
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    figure.savefig(path, dpi=90)
