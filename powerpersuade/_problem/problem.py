"""What a method is asked, and what it hands back."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._geometry.space import Space
from .._geometry.strip import Strip
from .._inputs import Array
from .._numbers import NEGLIGIBLE
from .._payoffs.base import Payoff
from .._payoffs.finite_actions import FiniteActions
from .._solution.price import Price
from .._solution.regions import Stretch
from .._solution.rule import Revealing, Rule
from .clock import Clock
from .game import standard_utilities
from .objective import Objective

MAX_SIGNALS = 1024
SEARCHED_SIGNALS = 64  # where the user sets no limit: in the search, and in an exact method
EXACT_SIGNALS = 4096
TOLERANCE = 1e-5


@dataclass(frozen=True, eq=False)
class Problem:
    """A prior and a payoff, with the user's options."""

    space: Space
    payoff: Payoff
    n_signals: int | None = None
    masses: Array | None = None
    start: tuple[Array, float] | None = None  # planes and ε
    randomize: bool = True
    reveal: bool = False
    prove: bool = False
    tolerance: float = TOLERANCE  # on the gap, as a share of the payoff's spread
    effort: float = 1.0  # on a search's patience
    backend: str = "auto"
    hints: Array | None = None  # means at which Φ is known to have a peak
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))
    clock: Clock = field(default_factory=Clock)
    # Takes the value, the bound and the number of signals.
    report: Callable[[float, float, int], None] = lambda *_: None

    @cached_property
    def objective(self) -> Objective:
        return Objective(self.space, self.payoff)

    @property
    def game(self) -> FiniteActions | None:
        return self.payoff if isinstance(self.payoff, FiniteActions) else None

    def with_payoff(self, payoff: Payoff) -> "Problem":
        return replace(self, payoff=payoff, prove=False, report=lambda *_: None)

    def report_standard(self, value: float, bound: float, signals: int) -> None:
        self.report(self.objective.value_of(value), self.objective.value_of(bound), signals)

    @property
    def limit(self) -> int:
        """On the number of signals."""
        return self.n_signals or EXACT_SIGNALS

    @property
    def closing_gap(self) -> float:
        """The gap that counts as closed, in the user's units."""
        objective = self.objective
        gap = max(self.tolerance, 100 * objective.noise) * objective.scale
        if self.game:  # the probes may all meet one action
            sender = standard_utilities(self.game, self.space.frame)[1]
            gap = max(gap, NEGLIGIBLE * np.abs(sender - [*0 * sender[0, 1:], sender[0, -1]]).max())
        return float(gap)


class Factor(NamedTuple):
    """A policy for one statistic z · axis, which is independent of those of the other factors."""

    axis: Array  # (d,), of length 1
    strip: Strip
    planes: Array  # (n, 2)
    eps: float
    told: Array  # (n,): which signals reveal the statistic
    stretches: list[Stretch]


class Proposal(NamedTuple):
    """A policy. All but the rule is optional, and helps to measure or to describe it."""

    rule: Rule
    means: Array | None = None  # the intended ones, which count if they are right to rounding
    revealing: Revealing | None = None
    factors: tuple[Factor, ...] = ()  # if it is their product, with the last one's signal fastest

    def select(self, rows: Array) -> "Proposal":
        told = self.revealing and self.revealing._replace(told=self.revealing.told[rows])
        means = None if self.means is None else self.means[rows]
        return Proposal(self.rule.select(rows), means, told, self.factors)


class Outcome(NamedTuple):
    """A policy and a price function of y − centre, in the user's units. Either may be missing."""

    proposal: Proposal | None
    price: Price | None
    tolerance: float  # the gap that counts as closed
    checked: bool = False  # whether P ≥ Φ holds by construction, and not just at probes
    reveals_all: bool = False  # whether revealing the state is known to be best
