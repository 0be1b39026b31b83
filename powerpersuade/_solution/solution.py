"""The result of a solve."""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from .. import _inputs as inputs
from .._inputs import Array, Names
from .._payoffs.base import check_payoff
from .._payoffs.finite_actions import FiniteActions, matched
from . import expectation, regions, report, status, storage
from .price import Price
from .regions import Region
from .rule import Revealing, Rule, chunks

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Round(NamedTuple):
    """The state of a search after one round. Until it ends, the bound is provisional."""

    round: int
    value: float
    upper_bound: float
    n_signals: int


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution:
    """A policy, what it earns, and how much any policy could earn.

    In state y, signal i is sent where g_i − |y − x_i|² is largest, or with the softmax of these
    scores over `eps` as its probability. Get one from `solve`, `lloyd`, a module or `load`.
    Tensors are float64, on the CPU, with a row for each of the k signals in use.

    Attributes
    ----------
    value : float
        What this policy earns, Σ_i m_i Φ(b_i).
    value_error : float
        An estimate of the error in `value`; 0.0 where it is exact.
    upper_bound, gap : float
        No policy of any kind earns more than the bound. It is infinite where no useful one can be
        had. The gap is the bound less the value.
    proved : bool
        Whether the bound is proved, rounding aside. Otherwise it rests on probes of the payoff.
    regions : tuple
        The shape of the policy, as named tuples (kind, mass, interval, statistics). The kind is
        "pool", "reveal", "bi-pool" or "project". On a line they run from left to right.
    multipliers : (c,)
        For each constraint of `at_least`, what lowering its level by one unit is worth.
    status, message : str
        Why the search stopped, and what that means.
    masses, means, payoffs : (k,), (k, d), (k,)
        The probability of each signal, the posterior mean after it, and Φ there. For a signal
        that reveals, the last two are averages.
    sites, weights, eps : (k, d), (k,), float
        The diagram. `eps` is 0.0 for a partition.
    actions, receiver_welfare : (k,), float
        For `FiniteActions`, the action after each signal and the receiver's expected utility.
    no_information, full_information : float
        The values of the two extreme policies, for comparison.
    names : tuple of str or None
        The names of the coordinates.
    history : tuple
        A named tuple (round, value, upper_bound, n_signals) for each round of the search.
    """

    value: float
    value_error: float
    upper_bound: float
    status: str
    masses: Tensor
    means: Tensor
    payoffs: Tensor
    sites: Tensor
    weights: Tensor
    eps: float
    actions: Tensor | None
    receiver_welfare: float | None
    no_information: float
    full_information: float
    names: Names
    history: tuple[Round, ...]
    _centre: Array  # (d,), the origin of the scores and of the price's planes
    _price: Array | None  # (p, d + 1)
    _outline: Array  # the region to draw
    _states: Array | None = None  # some draws, for a projection; not saved, as they are data
    # Fields from here on have defaults, which released pickles and version 1 files fall back on.
    proved: bool = False
    _doubt: str = ""  # why a proof that was asked for failed
    _multipliers: tuple[float, ...] = ()
    _lottery: Array | None = None  # as in `Rule`
    _revealing: Revealing | None = None
    _posteriors: Array | None = None  # rows (posterior mean, mass), where some signals reveal
    _regions: tuple[Region, ...] | None = None
    _sentence: str = ""
    _stand_ins: Array | None = None  # how many revealed statistics each signal stands in for
    _terms: tuple[Array, Price] | None = None  # an origin, and a price with more than planes
    _follower: Callable[[Array], Array] | None = None  # Φ, where it is a term; never saved
    _curve: Array | None = None  # rows (mean, Φ), where the means lie on a line
    _atoms: Array | None = None  # rows (state, mass); saved only if they are a simplex's corners
    _beliefs: bool = False  # whether a mean is a belief over categories
    _action_names: Names = None
    _receiver: Array | None = None  # the planes of the game's receiver

    @property
    def gap(self) -> float:
        return self.upper_bound - self.value

    @property
    def message(self) -> str:
        remedy = status.REMEDIES[self.status]
        if self.gap > 0 and self.status == status.LIMIT and report.stands_in(self):
            remedy = status.STAND_INS
        if not math.isfinite(self.upper_bound):
            return f"{remedy} {status.NO_BOUND}"
        caveat = status.PROVED if self.proved else status.NUMERICAL
        return f"{remedy} {caveat}" + (f" The proof failed: {self._doubt}." if self._doubt else "")

    @property
    def multipliers(self) -> Tensor:
        return torch.tensor(self._multipliers, dtype=torch.float64, device="cpu")

    @property
    def regions(self) -> tuple[Region, ...]:
        if self._regions is not None:
            return self._regions
        if len(self._centre) > 1:
            return tuple(Region(regions.POOL, mass, None, None) for mass in self.masses.tolist())
        masses, means = self.masses.numpy(), self.means[:, 0].numpy()
        found = regions.stretches_of(self._rule(), masses, means, self._outline[:, 0], None)
        return tuple(stretch.region() for stretch in found)

    def assign(self, states: Any) -> Tensor:
        """The probability of each signal in each state, (m, k)."""
        return torch.cat(
            [self._rule().assign(part) for part in self._chunks(states, len(self.sites))]
        )

    def signal(self, states: Any, *, seed: int | None = None) -> Tensor:
        """The signal sent in each state, (m,) integers.

        A randomised policy draws it. With no `seed`, the draws follow `torch.manual_seed`.
        """
        rng = inputs.as_generator(seed) if self._rule().is_random else None
        signals = []
        for part in self._chunks(states, len(self.sites)):
            shares = self._rule().assign(part).cpu().cumsum(1)  # CUDA has no deterministic cumsum
            luck = shares.new_tensor(rng.random((len(part), 1))) if rng else 0.5
            signals.append((shares[:, :-1] <= luck * shares[:, -1:]).sum(1))
        return torch.cat(signals).to(part.device)

    def posterior_mean(self, states: Any, *, seed: int | None = None) -> Tensor:
        """What the receiver ends up believing in each state, (m, d).

        It is the mean of the signal that `signal` gives with this `seed`, or more if that reveals.
        """
        points = torch.cat(self._chunks(states, 1))
        signals = self.signal(points, seed=seed)
        means = self.means.to(points.device)[signals]
        return (
            means if self._revealing is None else self._revealing.posterior(points, signals, means)
        )

    def expect(self, payoff: Any) -> Tensor:
        """E payoff(posterior mean) under this policy: a 0-d tensor, with the payoff's gradients.

        For the payoff that was solved for, that gradient is the slope of the optimal value, by the
        envelope theorem. Under `at_least`, add each constraint's gradient times its multiplier.
        """
        payoff = matched(check_payoff(payoff), len(self._centre), self.names)
        means, masses = self.means.numpy(), self.masses.numpy()
        if self._posteriors is not None:
            means, masses = self._posteriors[:, :-1], self._posteriors[:, -1]
        if isinstance(payoff, FiniteActions):
            return expectation.of_game(payoff, means, masses, self._receiver, self.actions)
        return expectation.of_payoff(payoff, means, masses)

    def price(self, states: Any) -> Tensor:
        """The convex P ≥ Φ whose prior mean is the bound, (m,). Infinite if there is none."""
        planes = np.append(0 * self._centre, np.inf)[None] if self._price is None else self._price
        origin, price = self._terms or (self._centre, Price(planes))
        points = torch.cat(self._chunks(states, 1))
        heights = price(points - points.new_tensor(origin))
        if not price.follows:
            return heights
        if self._follower is None:
            raise ValueError(
                "price cannot be given: here it is the payoff itself, which is convex, and a saved "
                "solution does not hold the payoff. Call the payoff instead"
            )
        return heights + points.new_tensor(self._follower(inputs.to_numpy(points)))

    def inequalities(self, signal: int) -> tuple[Tensor, Tensor]:
        """(A, b) such that the signal's cell is where A y ≤ b: a row for each other signal.

        Rows of A have unit length. For a randomised policy, this is where the signal is likeliest.
        """
        own = inputs.as_count(signal, "signal", least=0, most=len(self.sites) - 1)
        planes = self._rule().planes()
        rows = np.delete(planes - planes[own], own, axis=0)
        lengths = np.linalg.norm(rows[:, :-1], axis=1, keepdims=True)
        rows /= np.where(lengths > 0, lengths, 1)
        return torch.tensor(rows[:, :-1]), torch.from_numpy(
            rows[:, :-1] @ self._centre - rows[:, -1]
        )

    def table(self) -> dict[str, list[Any]]:
        """The signals as columns, which `pandas.DataFrame` accepts."""
        return report.table(self)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the policy, as `powerpersuade.plot.cells` does, and return the axes."""
        from ..plot import cells  # matplotlib loads only when it is needed

        return cells(self, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write versioned JSON. The file is replaced whole or not at all."""
        storage.write(path, {field.name: getattr(self, field.name) for field in fields(self)})

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Solution":
        """Read what `save` wrote. It needs no payoff and runs no code."""
        content = storage.read(path)
        return cls(**content | {"history": tuple(Round(*row) for row in content["history"])})

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_follower": None}

    def __repr__(self) -> str:
        return report.text(self)

    def _repr_html_(self) -> str:
        return report.html(self)

    def _rule(self) -> Rule:
        return Rule(self.sites.numpy(), self.weights.numpy(), self.eps, self._centre, self._lottery)

    def _chunks(self, states: Any, width: int) -> tuple[Tensor, ...]:
        like = states if isinstance(states, Tensor) else self.sites
        if self._beliefs and self.names:
            states = inputs.as_corners(states, self.names)
        return chunks(inputs.as_state_tensor(states, len(self._centre), self.names, like), width)
