"""Why the printed Table 3 differs from the model: simulated buyers, and a formula that fits it."""

import numpy as np
from torch import Tensor

import powerpersuade as pp

from ..markdown import table
from .columns import Column

BUYERS = 4_000_000


def printed_revenue(qualities: Tensor, p1: float, p2: float, surcharge: float) -> Tensor:
    """The revenue that yields the printed figures.

    It clips the legs of the triangle of buyers who take nothing, where it should clip the triangle.
    """
    (q1, q2), p3 = qualities.unbind(1), p1 + p2 + surcharge
    shares = (p3 - p2) / q1, (p3 - p1) / q2, p1 / q1, p2 / q2
    a1, a2, b1, b2 = (share.clamp(0, 1) for share in shares)
    bundle = (1 - a1) * (1 - a2) - (b1 - a1) * (b2 - a2) / 2
    return p1 * (1 - b1) * a2 + p2 * (1 - b2) * a1 + p3 * bundle


def simulate(column: Column, surcharge: float) -> tuple[float, float]:
    """The mean payment of buyers who know the qualities, and its standard error."""
    rng, prices = np.random.default_rng(0), np.array([column.p1, column.p2])
    worth = rng.uniform(column.q_low, column.q_high, (BUYERS, 2)) * rng.random((BUYERS, 2))
    costs = np.array([0, *prices, prices.sum() + surcharge])
    paid = costs[(np.column_stack([np.zeros(BUYERS), worth, worth.sum(1)]) - costs).argmax(1)]
    return paid.mean(), paid.std() / BUYERS**0.5


def evidence(columns: list[Column]) -> str:
    """Full-information revenue in four ways, for each discount."""
    head = ["", "simulated buyers", "Monopolist", "printed", "clipped-legs formula"]
    return table(
        head, [_row(c, c.bundle_surcharge) for c in columns if (c.bundle_surcharge or 0) < 0]
    )


def _row(column: Column, surcharge: float) -> list[str]:
    def formula(qualities: Tensor) -> Tensor:
        return printed_revenue(qualities, column.p1, column.p2, surcharge)

    return [
        column.label,
        "{:.4f} ± {:.4f}".format(*simulate(column, surcharge)),
        f"{pp.full_information(column.prior, column.payoff):.4f}",
        f"{column.printed_full_information:.4f}",
        f"{pp.full_information(column.prior, formula):.4f}",
    ]
