"""Where Φ − P is a quadratic, its few coefficients bound it in any dimension."""

import numpy as np

from ..._inputs import Array
from .charts import Chart
from .gauge import Gauge

MOST_DIMENSIONS = 256  # the points that fix the coefficients have half its cube in entries


def quadratic_excess(gauge: Gauge, chart: Chart) -> float:
    """Over the chart's box. Tight if the quadratic is concave, and level at the prior's mean."""
    (box,) = chart.zones
    dim = len(chart.basis)
    if dim > MOST_DIMENSIONS:
        return np.inf
    middle = chart.origin + box.mean(0) @ chart.basis
    arms = (box[1] - box[0])[:, None] / 2 * chart.basis  # a mean is middle + t @ arms
    first, second = np.triu_indices(dim, 1)
    steps = np.vstack([0 * middle, arms, -arms, arms[first] + arms[second]])
    values, errors = gauge.at_points(middle + steps)
    if not np.isfinite(errors).all():
        return np.inf
    (level,), ahead, behind, across = np.split(values, [1, 1 + dim, 1 + 2 * dim])
    # The quadratic is level + slopes · t + t' bends t.
    slopes = (ahead - behind) / 2
    bends = np.diag((ahead + behind) / 2 - level)
    mixed = (across - ahead[first] - ahead[second] + level) / 2
    bends[first, second] = bends[second, first] = mixed
    anchor = np.linalg.lstsq(arms.T, gauge.centre - middle)[0]
    return _highest(level, slopes, bends, anchor) + 2 * (dim + 1) ** 2 * errors.max()


def _highest(level: float, slopes: Array, bends: Array, anchor: Array) -> float:
    """For t in [−1, 1]^r, from the expansion round the anchor."""
    reach = 1 + np.abs(anchor)
    height = level + slopes @ anchor + anchor @ bends @ anchor
    tilt = np.abs(slopes + 2 * bends @ anchor) @ reach
    return float(height + tilt + max(np.linalg.eigvalsh(bends)[-1], 0) * (reach @ reach))
