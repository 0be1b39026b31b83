"""What a method is asked, and what it hands back."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._geometry.space import Space
from .._inputs import Array
from .._payoffs.base import Payoff
from .clock import Clock
from .objective import Objective

MAX_SIGNALS = 1024
TOLERANCE = 1e-5


@dataclass(frozen=True, eq=False)
class Problem:
    """A prior and a payoff, with the user's options."""

    space: Space
    payoff: Payoff
    limit: int = MAX_SIGNALS  # on the number of signals
    masses: Array | None = None
    start: tuple[Array, float] | None = None  # planes and ε
    randomize: bool = True
    tolerance: float = TOLERANCE  # on the gap, as a share of the payoff's spread
    backend: str = "auto"
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))
    clock: Clock = field(default_factory=Clock)
    # Takes the value, the bound and the number of signals.
    report: Callable[[float, float, int], None] = lambda *_: None

    @cached_property
    def objective(self) -> Objective:
        return Objective(self.space, self.payoff)


class Outcome(NamedTuple):
    """A policy and a price function, in standard coordinates and units."""

    planes: Array
    eps: float
    price: Array
    tolerance: float  # the gap that counts as closed
