"""The module itself: its parameters, its placement on a device, and its forward pass."""

import math
import warnings
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from .. import _inputs as inputs
from .._kernels.choice import Kernel, check_backend, make_kernel, name_of, resolve_backend
from .._kernels.compiled import CompiledKernel, Source
from .._kernels.dense import DenseKernel
from .._kernels.sparse import SparseKernel
from .._payoffs.base import Payoff, check_payoff
from .._payoffs.matching import matched
from .._payoffs.sums import as_sum
from .._planes import site_planes
from .._priors.prior import Prior, check_prior
from .._solution.policies.diagram import Diagram
from .._solution.solution import Solution
from .._solver.given import solution_of
from .._transport import entropic
from . import loss
from .diagram import DEFAULT_SITES, initial_diagram
from .fused import FusedCells, Setting, can_fuse
from .native_revenue import native_revenues
from .native_step import NativeCells, NativeSetting, Step, batch_table
from .ranks import Ranks

MASS_ERROR = 1e-6  # the relative error that fit_weights promises
DEFAULT_EPS = 6 / 256  # of the total variance, which gives 1/256 on the unit square


class Cells(NamedTuple):
    masses: Tensor  # (n,)
    means: Tensor  # (n, d)


class _Placed(NamedTuple):
    """What is rebuilt from the float64 prior for each device and dtype."""

    device: torch.device
    dtype: torch.dtype
    backend: str
    kernel: Kernel
    centre: Tensor  # (d,), in the widest dtype of the device
    low: Tensor  # (d,)
    high: Tensor
    native: NativeSetting | None


class LaguerrePersuasion(nn.Module):
    """A soft Laguerre diagram whose forward pass is the loss −F^{η,ε}.

        χ_i(y) = softmax_i((g_i − |y − x_i|²) / ε)
        m_i = ∫ χ_i dν,   b_i = ∫ y χ_i dν / m_i
        F = Σ_i m_i Φ(b_i) − η (Σ_i ∫ |y − x_i|² χ_i dν + Σ_{i≠j} m_i m_j / |x_i − x_j|²)

    Parameters
    ----------
    prior : Prior
    payoff : callable or nn.Module
        Φ, from means (k, d) to (k,), in torch. A module's parameters train with the diagram.
    n_signals : int
        The number of sites. Given `sites` or `weights`, their length is used.
    eps : float, optional
        ε, a squared length. The default is 6/256 of the prior's total variance, which is 1/256 on
        the unit square. It may be set between steps.
    eta : float
        η, the weight of the penalty.
    backend : "auto", "dense", "separable" or "keops"
    sites, weights : (n, d) and (n,), optional
        The start, in the prior's coordinates: by default spread-out states, and zeros.
    seed : int, optional
        For the default sites. With none they follow `torch.manual_seed`.
    device, dtype
        As for any module. Half precision is computed in float32.
    group : torch.distributed process group, optional
        Each rank passes its own shard as `prior`, and gets the loss and gradients of the whole.

    Attributes
    ----------
    sites, weights : nn.Parameter
    """

    _eps: Tensor

    def __init__(
        self,
        prior: Prior,
        payoff: Payoff,
        n_signals: int = DEFAULT_SITES,
        *,
        eps: float | None = None,
        eta: float = 0.0,
        backend: str = "auto",
        sites: Any = None,
        weights: Any = None,
        seed: int | None = None,
        device: Any = None,
        dtype: torch.dtype | None = None,
        group: Any = None,
    ) -> None:
        super().__init__()
        self._prior = check_prior(prior)
        self.payoff = matched(check_payoff(payoff), prior.dim, prior.names)
        self._backend = check_backend(backend, prior._law.support)
        self.eta = eta
        _check_dtype(dtype)
        start = initial_diagram(prior, n_signals, sites, weights, seed)
        place = _device_for(device, prior, sites)
        self._ranks: Ranks | None = None
        if group is not None:
            self._ranks = Ranks(group, prior._total, place)
        self._measure_prior()
        if self._ranks:
            start = self._ranks.agree(start[0]), self._ranks.agree(start[1])
        self.sites, self.weights = (
            nn.Parameter(torch.tensor(part, device=place, dtype=dtype or torch.get_default_dtype()))
            for part in start
        )
        _move_payoff(self.payoff, place, dtype)
        self.register_buffer("_eps", None)
        if eps is None:
            eps = DEFAULT_EPS * self._variance or 1.0
        self.eps = eps
        self._placed: _Placed | None = None
        self._place()

    def _measure_prior(self) -> None:
        law = self._prior._law
        self._centre = law.support.mean()
        self._box = law.low, law.high
        variance = law.support.variance()
        if self._ranks:
            own_centre = self._centre
            self._centre = self._ranks.average(own_centre)
            variance = self._ranks.average(variance + (own_centre - self._centre) ** 2)
            self._box = self._ranks.box(*self._box)
        self._variance = float(variance.sum())

    @property
    def prior(self) -> Prior:
        return self._prior

    @property
    def backend(self) -> str:
        """The back end in use, with "auto" resolved."""
        return name_of(self._place().kernel, self._place().backend)

    @property
    def eps(self) -> float:
        return self._eps_value

    @eps.setter
    def eps(self, value: float) -> None:
        # The buffer is for state_dict and compiled graphs; the float spares a device read.
        self._eps_value = inputs.as_positive(value, "eps")
        device = self.sites.device
        with torch.inference_mode(False):
            self._eps = torch.full((), self._eps_value, dtype=_widest(device), device=device)

    @property
    def eta(self) -> float:
        return self._eta

    @eta.setter
    def eta(self, value: float) -> None:
        self._eta = inputs.as_positive(value, "eta", or_zero=True)

    def forward(self, states: Any = None) -> Tensor:
        """−F^{η,ε} on the prior, or on a batch of `states` (m, d) drawn from it."""
        if states is not None and not isinstance(states, Tensor):
            states = self._state_tensor(states, self._place())
        masses, means, *penalty = self._terms(states, self._eta)
        with self._full_precision():
            values = native_revenues(self.payoff, means)
            if values is None:
                values = loss.payoff_values(self.payoff, means, self._eps)
            if values.dtype != masses.dtype:
                values = values.to(masses.dtype)
            earned = masses.dot(values)
        if penalty:
            return penalty[0] - earned
        return -earned

    def cells(self) -> Cells:
        """The masses (n,) and posterior means (n, d). An empty cell has the prior's mean."""
        return Cells(*self._terms(None, 0.0))

    def _terms(self, states: Tensor | None, eta: float) -> tuple[Tensor, ...]:
        """The masses, the means and, if `eta` is not 0, that times the penalty."""
        sites, weights = self.sites, self.weights
        placed = self._place()
        formula = partial(self._plain_terms, placed, self._eps, eta, states)
        fusable = not self._ranks and can_fuse(sites, weights)
        if fusable and placed.native:
            step = self._native_step(placed, sites, weights, states, eta, formula)
            if step is not None:
                return NativeCells.apply(sites, weights, step)
        self._checked()
        if fusable and states is None and not eta and isinstance(placed.kernel, SparseKernel):
            box = placed.low, placed.high
            setting = Setting(placed.kernel, self._eps, placed.centre, box, formula)
            with self._full_precision():
                return FusedCells.apply(sites, weights, setting)
        return formula(sites, weights)

    def _native_step(
        self,
        placed: _Placed,
        sites: Tensor,
        weights: Tensor,
        states: Tensor | None,
        eta: float,
        formula: Any,
    ) -> Step | None:
        """None for whatever is unusual or wrong, which the plain way then serves or explains."""
        assert placed.native and isinstance(placed.kernel, CompiledKernel)
        notes = placed.native.notes(sites, weights, self._eps_value)
        if notes is None:
            return None
        if self._eps.item() != self._eps_value:  # functional_call may swap the buffer
            return None
        if states is None:
            source = placed.kernel.source(notes, len(weights))
            squares = self._variance
        else:
            table = batch_table(states, self._centre, placed.dtype)
            if table is None:
                return None
            source = Source(table)
            squares = table.squares
        if source is None:
            return None
        return Step(placed.native, source, notes, self._eps_value, eta, squares, formula)

    def assign(self, states: Any) -> Tensor:
        """χ: the probability of each signal in each state, (m, n)."""
        with self._full_precision():
            placed = self._place()
            logits = _logits(placed, self._eps, *self._checked())[1]
            scores = torch.addmm(logits[:, -1], self._centred(states, placed), logits[:, :-1].T)
            return scores.softmax(1).to(placed.dtype)

    def fit_weights(self, masses: Any = None) -> None:
        """Set the weights so that the cells have these `masses` (equal ones unless told).

        This is semi-discrete entropic transport at the current sites and ε. It reaches a relative
        error of 1e-6 in every mass, or warns with the error that is left.
        """
        count = inputs.as_count(len(self.sites), "n_signals", most=entropic.MAX_SITES)
        if masses is None:
            masses = np.ones(count)
        target = inputs.as_target_masses(masses, count, "sites")
        sites = inputs.as_array(self.sites, "sites") - self._centre
        device = self.sites.device if self.sites.is_cuda else torch.device("cpu")
        transport = entropic.Transport(
            self._prior._law.support.shifted(self._centre), sites, device, self._total
        )
        start = inputs.as_array(self.weights, "weights")
        with torch.no_grad(), self._full_precision():
            sinkhorn = self.backend == "keops" and not self._ranks
            weights = transport.fit(start, target, self.eps, self._variance, sinkhorn=sinkhorn)
            self.weights.copy_(torch.from_numpy(weights))
            error = transport.error(inputs.to_numpy(self.weights), target, self.eps)
        if not error <= MASS_ERROR:
            remedy = "raise eps"
            if self.weights.dtype != torch.float64:
                remedy = "use .double(), or raise eps"
            warnings.warn(
                f"fit_weights left a residual: a relative error of {error:.2e} in the masses, "
                f"above 1e-6; {remedy}",
                RuntimeWarning,
                stacklevel=2,
            )

    def solution(self, *, randomize: bool | None = None) -> Solution:
        """The `Solution` that these parameters stand for, with its true value and a bound.

        Parameters
        ----------
        randomize : bool, optional
            False gives the hard partition and True the softmax policy at `eps`. By default it is
            the partition, unless the softmax earns more by over 2% of the payoff's spread.
        """
        if self._ranks:
            raise RuntimeError(
                "solution needs the whole prior; load this state_dict into a module with no group"
            )
        sites, weights = (inputs.as_array(getattr(self, key), key) for key in ("sites", "weights"))
        with torch.no_grad():
            masses, means = map(inputs.to_numpy, self.cells())
        diagram = Diagram(sites, weights, self.eps, self._centre)
        device = self.sites.device if self.sites.is_cuda else "cpu"
        return solution_of(self._prior, self.payoff, diagram, (masses, means), randomize, device)

    def _plain_terms(
        self,
        placed: _Placed,
        eps: Tensor,
        eta: float,
        states: Tensor | None,
        sites: Tensor,
        weights: Tensor,
    ) -> tuple[Tensor, ...]:
        with self._full_precision():
            batch = None if states is None else self._batch(states, placed)
            centred, logits = _logits(placed, eps, sites, weights)
            moments = self._moments(placed, logits, batch)
            if not eta:
                return tuple(_cells(placed, moments))
            penalty = loss.penalty(centred, moments.to(centred.dtype), self._second_moment(batch))
            return *_cells(placed, moments), eta * penalty.to(placed.dtype)

    def _moments(self, placed: _Placed, logits: Tensor, batch: Tensor | None) -> Tensor:
        kernel = placed.kernel
        if batch is not None:
            kernel = DenseKernel.of_batch(batch)
        if self._ranks:
            logits = self._ranks.hand_out(logits)
        return self._total(kernel(logits))

    def _total(self, integral: Tensor) -> Tensor:
        if self._ranks:
            return self._ranks.total(integral)
        return integral

    def _second_moment(self, batch: Tensor | None) -> Tensor | float:
        if batch is None:
            return self._variance
        return self._total(batch.square().sum(1).mean())

    def _batch(self, states: Tensor, placed: _Placed) -> Tensor:
        batch = self._centred(states, placed).to(placed.dtype)
        if not len(batch):
            raise ValueError("states is empty; a batch needs at least one state")
        return batch

    def _centred(self, states: Any, placed: _Placed) -> Tensor:
        return self._state_tensor(states, placed) - placed.centre

    def _state_tensor(self, states: Any, placed: _Placed) -> Tensor:
        return inputs.as_state_tensor(states, self._prior.dim, self._prior.names, placed.centre)

    def _full_precision(self) -> AbstractContextManager[Any]:
        if torch._C._is_any_autocast_enabled() and not self.sites.is_meta:
            return torch.autocast(self.sites.device.type, enabled=False)
        return nullcontext()

    def _checked(self) -> tuple[Tensor, Tensor]:
        """The sites and the weights. Their numbers are looked at only where that is free."""
        sites, weights = self.sites, self.weights
        if (
            inputs.is_readable(sites)
            and not float(sites.detach().sum() * 0 + weights.detach().max()) < math.inf
        ):
            for name, part in ("sites", sites), ("weights", weights.clamp(min=0)):
                inputs.as_array(part, f"the module's {name}")
        return sites, weights

    def _place(self) -> _Placed:
        sites = self.sites
        device = sites.device
        dtype = torch.float64 if sites.dtype == torch.float64 else torch.float32
        placed = self._placed
        if placed is None or placed.device != device or placed.dtype != dtype:
            placed = self._placed = self._build(device, dtype)
        return placed

    def _build(self, device: torch.device, dtype: torch.dtype) -> _Placed:
        support = self._prior._law.support
        backend = resolve_backend(self._backend, support, len(self.sites), device)
        kernel = make_kernel(
            backend, support.shifted(self._centre), device, dtype, auto=self._backend == "auto"
        )
        with torch.inference_mode(False):
            centre = torch.tensor(self._centre, device=device, dtype=_widest(device))
            low, high = (torch.tensor(end, device=device, dtype=dtype) for end in self._box)
        native = None
        if backend == "compiled":
            native = NativeSetting(self._centre, self._box, dtype)
        return _Placed(device, dtype, backend, kernel, centre, low, high, native)

    def _apply(self, *args: Any, **kwargs: Any) -> "LaguerrePersuasion":
        self._eps = self._eps.float()  # not every device takes float64; it is rebuilt below
        try:
            super()._apply(*args, **kwargs)
        finally:
            self.eps = self._eps_value
        self._place()
        return self

    def _load_from_state_dict(self, *args: Any, **kwargs: Any) -> None:
        super()._load_from_state_dict(*args, **kwargs)
        state, prefix = args[:2]
        if prefix + "_eps" in state:
            self.eps = state[prefix + "_eps"]

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_placed": None}

    def extra_repr(self) -> str:
        return (
            f"n_signals={len(self.sites)}, prior={self._prior}, eps={self.eps:.3g}, "
            f"eta={self.eta:.3g}, backend={self.backend!r}"
        )


def _logits(placed: _Placed, eps: Tensor, sites: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    """Centred sites, and planes over ε. In float32, g − |x|² would lose what ε magnifies."""
    centred = sites - placed.centre
    return centred, site_planes(centred, weights) / eps


def _cells(placed: _Placed, moments: Tensor) -> Cells:
    masses, means = loss.cell_means(moments, placed.dtype)
    means = (means + placed.centre).to(placed.dtype)
    # Rounding must not carry a mean out of the domain, where the payoff may be undefined.
    return Cells(masses.to(placed.dtype), means.clamp(placed.low, placed.high))


def _move_payoff(payoff: Payoff | None, place: torch.device, dtype: torch.dtype | None) -> None:
    """Only what trains is cast, so that fixed tables keep their digits."""
    if whole := as_sum(payoff):
        whole.to(place)
        for _, term in whole._leaves():
            _move_payoff(term, place, dtype)
    elif isinstance(payoff, nn.Module):
        payoff.to(place, dtype if list(payoff.parameters()) else None)


def _check_dtype(dtype: Any) -> None:
    if dtype is not None and not (isinstance(dtype, torch.dtype) and dtype.is_floating_point):
        raise TypeError(f"dtype must be a floating torch dtype, not {dtype!r}")


def _widest(device: torch.device) -> torch.dtype:
    return torch.float32 if device.type == "mps" else torch.float64


def _device_for(device: Any, prior: Prior, sites: Any) -> torch.device:
    if device is not None:
        return inputs.as_device(device)
    if isinstance(sites, Tensor) and not sites.is_cpu:
        return sites.device
    return prior._device or torch.get_default_device()
