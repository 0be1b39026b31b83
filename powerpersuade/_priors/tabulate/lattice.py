"""List the atoms of a distribution on the integers."""

from collections.abc import Callable

import numpy as np

from ..._inputs import Array
from ..support import Cloud
from .moments import USE_SAMPLES
from .panels import LOST_MASS, TAIL_MASS

MAX_ATOMS = 2**22
ALWAYS_AFFORDED = 2**16  # with more atoms, a tail ends once the variance has settled
SETTLED = 1e-6  # the share of the variance in the outer half of such a table


def lattice(
    mass: Callable[[Array], Array], starts: Array, low: float, high: float
) -> tuple[Cloud, bool]:
    """The integers round each of `starts`, as far out as they matter, and whether that is all."""
    reach, starts = 16, np.nan_to_num(starts, nan=max(low, 0))  # a quantile function may give up
    while True:
        ranges = [np.arange(max(low, at - reach), min(high, at + reach) + 1) for at in starts]
        states = np.unique(np.concatenate(ranges))
        with np.errstate(all="ignore"):
            masses = np.nan_to_num(mass(states), nan=0)
        squares = masses * (states - masses @ states / (masses.sum() or 1)) ** 2
        outer = np.abs(states[:, None] - starts).min(1) > reach / 2
        last = 2 * len(states) > MAX_ATOMS + 2
        whole = abs(masses.sum() - 1) < LOST_MASS
        share = SETTLED if len(states) > ALWAYS_AFFORDED else TAIL_MASS
        if whole and (last or squares[outer].sum() <= share * squares.sum()):
            break
        if last or not outer.any():
            raise ValueError(
                f"distribution has a mass of {masses.sum():.6g} on {len(states)} integers: its "
                f"spread or its tail is past the limit of {MAX_ATOMS} atoms; {USE_SAMPLES}"
            )
        reach *= 2
    weights = masses + squares / (squares.sum() or 1)
    kept = (weights.cumsum() > TAIL_MASS) & (weights[::-1].cumsum()[::-1] > TAIL_MASS)
    return Cloud.of(states[kept, None], masses[kept]), bool(kept.sum() == high - low + 1)
