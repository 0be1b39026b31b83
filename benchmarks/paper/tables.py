"""Tables 1 to 4: our figures, with the printed ones in brackets."""

from itertools import groupby

import powerpersuade as pp

from ..markdown import table
from .columns import Column

HEAD = [
    "",
    "signals",
    "optimum",
    "proved gap",
    "no information",
    "Lloyd",
    "full information",
    "gain %",
]


def lloyd_value(column: Column) -> float:
    """With the number of cells that the printed row used, and of two cuts the worse, as it did."""
    count = {1: 2, 1.25: 1}.get(column.q_low, 4)
    seeds = range(4 if count == 2 else 1)
    return min(pp.lloyd(column.prior, column.payoff, count, seed).value for seed in seeds)


def tables(solutions: dict[Column, pp.Solution]) -> str:
    return "\n\n".join(
        f"### Table {number:g}\n\n" + table(HEAD, [_row(c, solutions[c]) for c in group])
        for number, group in groupby(solutions, lambda column: column.table)
    )


def _row(column: Column, solution: pp.Solution) -> list[str]:
    full = pp.full_information(column.prior, column.payoff)
    return [
        column.label,
        str(len(solution.masses)),
        f"{solution.value:.7f} ({column.printed_optimum:.4f})",
        f"{solution.gap:.0e}" + " (not proved)" * (not solution.proved),
        f"{solution.no_information:.4f} ({column.printed_no_information:.4f})",
        f"{lloyd_value(column):.4f} ({column.printed_lloyd:.4f})",
        f"{full:.4f} ({column.printed_full_information:.4f})",
        f"{100 * (solution.value / full - 1):.2f} ({column.printed_gain:.2f})",
    ]
