"""What every kind of policy can do: assign signals, and measure, describe and save itself."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from torch import Tensor

from ..._geometry.space import Space
from ..._inputs import Array, Names
from ..._planes import lift
from ..._priors.support import Cloud
from ..regions import Shape
from ..saving.section import Document

if TYPE_CHECKING:
    from .diagram import Diagram

ArrayPayoff = Callable[[Array], Array]  # Φ in the user's coordinates and units; always finite


class Appraisal(NamedTuple):
    """What a policy really earns under a prior."""

    used: Array  # which signals have any mass; the other arrays cover only those
    masses: Array
    means: Array  # in the user's coordinates
    payoffs: Array  # on average after each signal
    error: float = 0.0  # in the value
    mass_error: float = 0.0  # the most by which a mass differs between estimates
    posteriors: Cloud | None = None  # the posterior means, where some signals reveal
    actions: Array | None = None  # in a game
    mean_errors: Array | None = None  # the most by which the means differ between estimates

    @property
    def value(self) -> float:
        return float(self.masses @ self.payoffs)

    @property
    def moments(self) -> Array:
        """Of the user's states in each signal, (k, d + 1)."""
        return self.masses[:, None] * lift(self.means)

    def select(self, rows: Array) -> "Appraisal":
        """`rows` count only the signals in use."""
        return self._replace(
            used=np.full(len(rows), True),
            masses=self.masses[rows],
            means=self.means[rows],
            payoffs=self.payoffs[rows],
            mean_errors=None if self.mean_errors is None else self.mean_errors[rows],
            actions=None if self.actions is None else self.actions[rows],
        )


class Columns(NamedTuple):
    """Where a policy's coordinates are among those of another prior, which may have more."""

    places: Array
    centre: Array  # of that prior

    def points(self, rows: Array) -> Array:
        moved = np.tile(self.centre, (len(rows), 1))
        moved[:, self.places] = rows
        return moved

    def slopes(self, rows: Array) -> Array:
        return self._replace(centre=np.zeros_like(self.centre)).points(rows)


class Policy(ABC):
    """A rule that turns states into signals.

    Each has a `diagram`, whose sites and weights a solution shows. Whatever a kind does not
    override, it does as that diagram does.
    """

    diagram: "Diagram"
    advice: Array | None = None  # in a game, the action that each signal is meant to bring about

    def __len__(self) -> int:
        return len(self.diagram.sites)

    @property
    def is_random(self) -> bool:
        return self.diagram.is_random

    @property
    def is_its_diagram(self) -> bool:
        """Whether each signal is sent in its hard cell of the `diagram`, and only there."""
        return not self.is_random

    def may_tie(self, space: Space) -> bool:
        """Whether the order of the signals could decide where an atom goes."""
        return not self.is_random

    def assign(self, states: Tensor) -> Tensor:
        """The probability of each signal in each state, (m, n)."""
        return self.diagram.assign(states)

    @property
    def revealed(self) -> Array:
        """How many statistics of the state each signal tells as well, (n,)."""
        return np.zeros(len(self), dtype=int)

    def statistics_of(self, signal: int) -> Array:
        """Those statistics, (r, d)."""
        return self.diagram.sites[:0]

    def directions_of(self, signal: int) -> Array:
        """How far the posterior mean moves with each, (r, d). Of a policy that has been `moved`."""
        return self.diagram.sites[:0]

    def moved(self, columns: Columns) -> "Policy":
        """The same rule on those coordinates, without what it knew of its own prior."""
        return self.diagram.moved(columns)

    def posterior(self, states: Tensor, signals: Tensor, means: Tensor) -> Tensor:
        """The posterior mean in each state, given the signal sent there and that signal's mean."""
        return means

    @abstractmethod
    def select(self, rows: Array) -> "Policy":
        """With the signals that have these numbers, in this order."""

    def sorted_signals(self, keys: Array) -> Array:
        """An order that `select` can take, by a row of keys for each signal."""
        return np.lexsort(keys.T[::-1])

    @abstractmethod
    def measure(self, space: Space, payoff: ArrayPayoff) -> Appraisal:
        """Measured on the rule as the user will apply it."""

    def describe(self, space: Space, appraisal: Appraisal, names: Names) -> Shape:
        """Every signal must be in use."""
        return self.diagram.describe(space, appraisal, names)

    def title(self, *, with_eps: bool) -> str:
        """The kind in a few words, which a count of the signals will follow."""
        return self.diagram.title(with_eps=with_eps)

    def write(self) -> Document:
        """The saved form, which `read_policy` turns into a policy that assigns the same."""
        return self.diagram.write()
