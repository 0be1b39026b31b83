"""Reproduce every table and figure of the paper."""

import argparse
import time
from pathlib import Path

from tqdm import tqdm

import powerpersuade as pp

from . import errata, figures
from .columns import columns
from .tables import tables

DRAWN_SURCHARGES = (-0.75, -0.5, -0.375, 0, 0.375)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/paper"), help="a folder")
    parser.add_argument("--seed", type=int, default=0, help="for solve")
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)

    start = time.perf_counter()
    solutions = {
        column: pp.solve(column.prior, column.payoff, seed=args.seed, prove=True, progress=False)
        for column in tqdm(columns(), leave=False, disable=None)
    }
    took = f"Proving all {len(solutions)} columns took {time.perf_counter() - start:.0f} s."
    text = "\n\n".join([tables(solutions), took, "### Errata", errata.evidence(columns())])
    (args.out / "tables.md").write_text(text + "\n", encoding="utf-8")
    print(text)

    pictures = {
        "1-eps": figures.eps_sweep(),
        "2-eta": figures.eta_sweep(),
        "3-concave": figures.vanishing_cells(),
        "4-prices": figures.revenues({c: s for c, s in solutions.items() if c.table == 1}),
        "5-qualities": figures.revenues({c: s for c, s in solutions.items() if c.table == 2}),
        "6-bundles": figures.revenues(
            {c: s for c, s in solutions.items() if c.bundle_surcharge in DRAWN_SURCHARGES}
        ),
        "7-lloyd": figures.lloyd_diagrams(),
    }
    for name, figure in pictures.items():
        figure.savefig(args.out / f"figure-{name}.png", dpi=75)
    figures.cells_and_fan().savefig(args.out / "cells-and-fan.png", dpi=110)
    print(f"\nThe tables and figures are in {args.out}")


if __name__ == "__main__":
    main()
