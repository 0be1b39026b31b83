"""The result of a solve."""

import math
import os
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor

from .. import _inputs as inputs
from .._inputs import Array, Names
from .._payoffs.base import check_payoff
from .._payoffs.matching import matched
from .._payoffs.several.receivers import Receivers
from .._planes import chunks
from .._private_torch import uncompiled
from .._tables import collected
from . import report
from .advised import expected_of
from .audience import Audience
from .categories import as_corners
from .context import Backdrop, Receiver
from .context import Round as Round  # released pickles look for it here
from .policies.base import Policy
from .price import PriceFunction
from .regions import Region, Shape, pools
from .saving import files
from .saving.document import to_document, to_fields
from .saving.section import Document
from .saving.upgrade import of_pickled_fields
from .slopes.expectation import expected

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
        "pool", "reveal", "fan", "bi-pool" or "project". On a line they run from left to right.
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
        For `Receivers`, (k, n) and (n,): each receiver's advice, and what she expects to earn.
    no_information, full_information : float
        The values of the two extreme policies, for comparison. For `Receivers`, those of the best
        equilibria: correlated in private, and pure in public. NaN if there is none.
    names : tuple of str or None
        The names of the coordinates.
    signal_names : tuple of str or None
        The name of each signal, if `masses` was a dict or a Series with labels.
    history : tuple
        A named tuple (round, value, upper_bound, n_signals) for each round of the search.
    """

    value: float
    value_error: float
    upper_bound: float
    proved: bool
    status: str
    masses: Tensor
    means: Tensor
    payoffs: Tensor
    multipliers: Tensor
    actions: Tensor | None
    receiver_welfare: float | Tensor | None
    no_information: float
    full_information: float
    names: Names
    signal_names: Names = None
    history: tuple[Round, ...]
    _policy: Policy
    _price: PriceFunction | None
    # The rest serves `expect`, the summary and the pictures.
    _posteriors: Array | None  # rows (posterior mean, mass), where some signals reveal
    _why_unproved: str  # where a proof was asked for
    _why_unbounded: str  # where the cause is not the payoff's growth; or why the bound is loose
    _shape: Shape
    _receiver: Receiver
    _backdrop: Backdrop
    _audience: Audience | None = None  # if the payoff was `Receivers`

    @property
    def gap(self) -> float:
        return self.upper_bound - self.value

    @property
    def message(self) -> str:
        return report.message(self)

    @property
    def sites(self) -> Tensor:
        return torch.from_numpy(self._policy.diagram.sites)

    @property
    def weights(self) -> Tensor:
        return torch.from_numpy(self._policy.diagram.weights)

    @property
    def eps(self) -> float:
        return float(self._policy.diagram.eps)

    @property
    def regions(self) -> tuple[Region, ...]:
        if self._shape.regions is not None:
            return self._shape.regions
        masses = self.masses.numpy()
        if self._dim > 1:
            return pools(masses)
        ends = self._backdrop.outline[:, 0]
        stretches = self._policy.diagram.stretches(masses, self.means[:, 0].numpy(), ends)
        return tuple(stretch.region() for stretch in stretches)

    def assign(self, states: Any) -> Tensor:
        """The probability of each signal in each state, (m, k)."""
        parts = chunks(self._as_states(states), len(self._policy))
        return torch.cat([self._policy.assign(part) for part in parts])

    def signal(self, states: Any, *, seed: int | None = None) -> Tensor:
        """The signal sent in each state, (m,) integers.

        A randomised policy draws it. With no `seed`, the draws follow `torch.manual_seed`.
        """
        rng = inputs.as_generator(seed) if self._policy.is_random else None
        signals = []
        for part in chunks(self._as_states(states), len(self._policy)):
            shares = self._policy.assign(part).cpu().cumsum(1)  # CUDA has no deterministic cumsum
            luck = shares.new_tensor(rng.random((len(part), 1))) if rng else 0.5
            signals.append((shares[:, :-1] <= luck * shares[:, -1:]).sum(1))
        return torch.cat(signals).to(part.device)

    def posterior_mean(self, states: Any, *, seed: int | None = None) -> Tensor:
        """What the receiver ends up believing in each state, (m, d).

        It is the mean of the signal that `signal` gives with this `seed`, or more if that reveals.
        """
        points = self._as_states(states)
        signals = self.signal(points, seed=seed)
        means = self.means.to(points.device)[signals]
        return self._policy.posterior(points, signals, means)

    def expect(self, payoff: Any) -> Tensor:
        """E payoff(posterior mean) under this policy: a 0-d tensor, with the payoff's gradients.

        For the payoff that was solved for, that gradient is the slope of the optimal value, by the
        envelope theorem. Under `at_least`, add each constraint's gradient times its multiplier.
        A game's gradient covers the receiver's utilities too, through the multipliers of obedience.
        A mean that sits on a kink or a jump moves with it. Where that cannot be followed, asking
        for the gradient raises a RuntimeError that names the kink.

        `Receivers` must obey this policy's advice, and give no gradients.
        """
        if self._audience and isinstance(payoff, Receivers):
            return expected_of(self, payoff)
        plain = replace(self, actions=None) if self._audience else self
        return expected(plain, matched(uncompiled(check_payoff(payoff)), self._dim, self.names))

    def price(self, states: Any) -> Tensor:
        """The convex P ≥ Φ whose prior mean is the bound, (m,). Infinite if there is none.

        For `Receivers` it is the highest score of any profile, with obedience priced in.
        """
        points = self._as_states(states)
        if self._price is None:
            return points.new_full((len(points),), math.inf)
        return self._price(points)

    def inequalities(self, signal: int) -> tuple[Tensor, Tensor]:
        """(A, b) such that the signal's cell is where A y ≤ b: a row for each other signal.

        Rows of A have unit length. For a randomised policy, this is where the signal is likeliest.
        Advice to `Receivers` may leave these cells along thin seams, and where profiles tie.
        """
        own = inputs.as_count(signal, "signal", least=0, most=len(self.sites) - 1)
        diagram = self._policy.diagram
        planes = diagram.planes()
        rows = np.delete(planes - planes[own], own, axis=0)
        lengths = np.linalg.norm(rows[:, :-1], axis=1, keepdims=True)
        rows /= np.where(lengths > 0, lengths, 1)
        limits = rows[:, :-1] @ diagram.centre - rows[:, -1]
        return torch.tensor(rows[:, :-1]), torch.from_numpy(limits)

    def table(self) -> dict[str, list[Any]]:
        """The signals as columns, which `pandas.DataFrame` accepts."""
        return report.table(self)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the policy, as `powerpersuade.plot.cells` does, and return the axes."""
        from ..plot import cells  # matplotlib loads only when it is needed

        return cells(self, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write versioned JSON. The file is replaced whole or not at all."""
        saved = replace(self, _backdrop=self._backdrop.without_data())
        files.write(path, to_document(vars(saved)))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Solution":
        """Read what `save` wrote. It needs no payoff and runs no code."""
        name = f"path {os.fspath(path)!r}"
        return cls(**to_fields(files.read(path, name), name))

    def __getstate__(self) -> Document:
        """A pickle holds the saved document, so it names no private class but this one."""
        return to_document(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        document = state if "format" in state else of_pickled_fields(state)
        vars(self).update(to_fields(document, "the pickle"))

    def __repr__(self) -> str:
        return report.text(self)

    def _repr_html_(self) -> str:
        return report.html(self)

    @property
    def _dim(self) -> int:
        return self.means.shape[1]

    def _as_states(self, states: Any) -> Tensor:
        states = collected(states)
        like = states if isinstance(states, Tensor) else self.means
        if self._backdrop.beliefs:
            states = as_corners(states, self._dim, self.names)
        return inputs.as_state_tensor(states, self._dim, self.names, like)
