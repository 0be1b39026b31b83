"""Mend the ties that rounding has broken in a table of several receivers.

Such tables are computed, as value − bid is on a grid, and a difference loses digits that the rule
in `ties` does not allow for. With several receivers one broken tie can remove an equilibrium.
"""

import numpy as np

from ..._inputs import Array
from ..._numbers import ROUNDING

SAMPLED_STEPS = 2**10  # tell the typical one
TYPICAL_RANK = 0.75  # among them, so that it is real even if half the ties are broken


def mend_ties(table: Array, axis: int) -> None:
    """In place: two of her actions pay the same if they differ by under 1e-13 of a typical step.

    That step may be a fine, so it counts for no more than 1, or than the entries themselves.
    """
    if table.shape[axis] == 1:
        return
    steps = np.abs(np.diff(table if table.shape[axis] == 2 else np.sort(table, axis), axis=axis))
    is_real = steps > 0
    if not (is_real & (steps <= ROUNDING * steps.max())).any():
        return
    sampled = np.random.default_rng(0).choice(steps[is_real], SAMPLED_STEPS)
    typical = np.quantile(sampled, TYPICAL_RANK)
    own = np.moveaxis(table, axis, 0)
    order = np.argsort(own, axis=0)
    ranked = np.take_along_axis(own, order, axis=0)
    for lower, higher in zip(ranked, ranked[1:], strict=False):
        noise = ROUNDING * np.minimum(typical, np.maximum(np.abs(higher), 1.0))
        np.copyto(higher, lower, where=higher - lower <= noise)
    np.put_along_axis(own, order, ranked, axis=0)
