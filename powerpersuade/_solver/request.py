"""What a solver is asked, and what it hands back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._inputs import Array
from .clock import Clock

MAX_SIGNALS = 1024
TOLERANCE = 1e-5


@dataclass(frozen=True, eq=False)
class Request:
    limit: int  # on the number of signals
    masses: Array | None
    start: tuple[Array, float] | None  # planes and ε
    randomize: bool
    tolerance: float  # on the gap, as a share of the payoff's spread
    backend: str
    rng: np.random.Generator
    clock: Clock
    report: Callable[[float, float, int], None]  # the value, the bound and the number of signals


class Outcome(NamedTuple):
    """In standard coordinates and units."""

    planes: Array
    eps: float
    price: Array
    tolerance: float
