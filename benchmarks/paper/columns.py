"""The 25 columns of the paper's tables.

In monopolist.csv, `printed_*` is from the paper. The rest was computed apart from this package, for
the model as the paper states it: `best_known` is the exact value of a diagram, `upper_bound` a
numerical bound, and `full_information` a midpoint sum on a 2048² grid.
"""

import csv
from dataclasses import dataclass
from pathlib import Path

import powerpersuade as pp


@dataclass(frozen=True)
class Column:
    table: float
    q_low: float
    q_high: float
    p1: float
    p2: float
    bundle_surcharge: float | None
    printed_optimum: float
    printed_no_information: float
    printed_lloyd: float
    printed_full_information: float
    printed_gain: float  # over full information, in percent
    best_known: float
    upper_bound: float
    full_information: float

    @property
    def prior(self) -> pp.Prior:
        return pp.Prior.uniform([self.q_low] * 2, self.q_high)

    @property
    def payoff(self) -> pp.Monopolist:
        return pp.Monopolist([self.p1, self.p2], self.bundle_surcharge)

    @property
    def label(self) -> str:
        """The parameter that varies along this column's table."""
        if self.bundle_surcharge is not None:
            return f"Δ = {self.bundle_surcharge:g}".replace("-", "−")
        return f"p₂ = {self.p2:g}" if self.table == 1 else f"q ≥ {self.q_low:g}"


def columns() -> list[Column]:
    with Path(__file__).with_name("monopolist.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    return [Column(**{key: float(v) if v else None for key, v in row.items()}) for row in rows]
