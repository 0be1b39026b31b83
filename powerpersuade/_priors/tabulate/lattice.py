"""List the atoms of a distribution on the integers."""

from collections.abc import Callable

import numpy as np

from ..._inputs import Array
from ..support import Cloud
from .moments import USE_SAMPLES
from .panels import LOST_MASS, TAIL_MASS, inside_tails

FIRST_REACH = 16  # integers on each side of a start; it doubles until the tails are in
MAX_ATOMS = 2**22
ALWAYS_AFFORDED = 2**16  # with more atoms, a tail ends once the variance has settled
SETTLED = 1e-6  # the share of the variance in the outer half of such a table


def lattice(
    mass: Callable[[Array], Array], starts: Array, low: float, high: float
) -> tuple[Cloud, bool]:
    """The integers round each of `starts`, as far out as they matter, and whether that is all."""
    starts = np.nan_to_num(starts, nan=max(low, 0))  # a quantile function may give up
    reach = FIRST_REACH
    while True:
        states = _integers_near(starts, reach, low, high)
        with np.errstate(all="ignore"):
            masses = np.nan_to_num(mass(states), nan=0)
        squares = masses * (states - masses @ states / (masses.sum() or 1)) ** 2
        outer = np.abs(states[:, None] - starts).min(1) > reach / 2
        at_limit = 2 * len(states) > MAX_ATOMS + 2
        has_all_mass = abs(masses.sum() - 1) < LOST_MASS
        if has_all_mass and (at_limit or _has_settled(squares, outer)):
            break
        if at_limit or not outer.any():
            raise ValueError(
                f"distribution has a mass of {masses.sum():.6g} on {len(states)} integers: its "
                f"spread or its tail is past the limit of {MAX_ATOMS} atoms; {USE_SAMPLES}"
            )
        reach *= 2
    kept = inside_tails(masses + squares / (squares.sum() or 1))
    return Cloud.of(states[kept, None], masses[kept]), bool(kept.sum() == high - low + 1)


def _integers_near(starts: Array, reach: int, low: float, high: float) -> Array:
    ranges = [np.arange(max(low, at - reach), min(high, at + reach) + 1) for at in starts]
    return np.unique(np.concatenate(ranges))


def _has_settled(squares: Array, outer: Array) -> bool:
    """Whether the `outer` atoms add next to nothing to the variance, whose terms are `squares`."""
    share = SETTLED if len(squares) > ALWAYS_AFFORDED else TAIL_MASS
    return bool(squares[outer].sum() <= share * squares.sum())
