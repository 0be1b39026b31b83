"""Measure cells that depend on a few scores alone, better than points in all dimensions can.

A *score* is z · axis, for orthonormal axes in standard coordinates.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import fft

from .._inputs import Array
from .._numbers import NEGLIGIBLE, TINY
from .._planes import group_moments
from .._priors.families import gaussian
from .._priors.histogram import Histogram
from .line import soft_shares
from .measure import DenseSplit, Measure, Split
from .space import MOST_EXACT_DIMENSIONS, Space
from .strip import Strip

FINE_BARS, COARSE_BARS = 2**16, 2**15  # of the law of a sum
MOST_SMEAR = 1e-5  # the variance that the bars may add to a sum; a heavy tail makes them wider
LEAST_MASS = 1e-15  # of a bar: less is the transform's rounding


class Appraisers(NamedTuple):
    runs: Iterable[Measure]  # one that is exact or a table, or several estimates
    coarse: Measure | None = None  # beside a table, one that shows its error


def coordinates_in(axes: Array) -> Array:
    """Those on which the scores depend."""
    return np.flatnonzero(np.abs(axes).max(0) > NEGLIGIBLE)


def appraisers_along(space: Space, axes: Array, eps: float) -> Appraisers | None:
    """None if the space's own are as good."""
    if space.atomic or not 0 < len(axes) < min(space.dim, MOST_EXACT_DIMENSIONS + 1):
        return None
    coordinates = coordinates_in(axes)
    # Soft cells are exact only on a line, so a sum of more coordinates is better convolved.
    most = 1 if eps and len(axes) == 1 else MOST_EXACT_DIMENSIONS
    if space.is_uniform_box and len(coordinates) <= min(most, space.dim - 1):
        ends = np.column_stack([space.domain.low, space.domain.high])[coordinates]
        box = Space(Histogram(list(ends)), space.device)
        return _embedded(box, np.eye(space.dim)[coordinates], eps)
    if space.exact and not eps:
        return None
    if space.is_normal and len(axes) > 1:
        normal = Space(gaussian(np.zeros(len(axes)), np.eye(len(axes))), space.device)
        return _embedded(normal, axes, eps)
    if len(axes) > 1:
        return None
    fine, coarse = (SumMeasure.of(space, axes[0], bars) for bars in (FINE_BARS, COARSE_BARS))
    return Appraisers([fine], coarse) if fine and coarse else None


def _embedded(flat: Space, axes: Array, eps: float) -> Appraisers:
    return Appraisers(_Embedded(measure, axes) for measure in flat.appraisers(eps))


class _Embedded(NamedTuple):
    """The law of the scores, where all else is independent of them."""

    measure: Measure
    axes: Array

    def split(self, planes: Array, eps: float = 0.0) -> Split:
        flat = self.measure.split(
            np.column_stack([planes[:, :-1] @ self.axes.T, planes[:, -1]]), eps
        )
        moments = np.column_stack([flat.moments[:, :-1] @ self.axes, flat.moments[:, -1]])
        return DenseSplit(moments, _no_hessian, flat.entropy)

    def cost(self, count: int) -> float:
        return self.measure.cost(count)


def _no_hessian() -> Array:
    raise TypeError("these measures value a policy, and cannot be searched on")


class SumMeasure(NamedTuple):
    """One score of independent coordinates, whose law is the convolution of theirs."""

    axis: Array
    edges: Array
    masses: Array  # of each bar
    means: Array  # E[z | the bar], (bars, d)

    @classmethod
    def of(cls, space: Space, axis: Array, bars: int) -> "SumMeasure | None":
        """None unless the coordinates are independent, with densities and no heavy tail."""
        if not space.has_marginals:
            return None
        coordinates = coordinates_in(axis[None])
        strips = [
            space.strip_along(unit, coarse=bars < FINE_BARS)
            for unit in np.eye(space.dim)[coordinates]
        ]
        weights = axis[coordinates]
        step = _step(strips, weights, bars)
        if any(strip.atomic for strip in strips) or len(strips) * step**2 / 6 > MOST_SMEAR:
            return None
        terms = [
            _Term.of(strip, weight, step) for strip, weight in zip(strips, weights, strict=True)
        ]
        masses, moments = _convolved(terms, bars)
        edges = step * (sum(term.first for term in terms) + np.arange(bars + 1) - 0.5)
        means = np.zeros((bars, space.dim))
        means[:, coordinates] = moments / (masses[:, None] + TINY)
        return cls(axis, edges, masses, means)

    def split(self, planes: Array, eps: float = 0.0) -> Split:
        """The entropy is left out."""
        lines = np.column_stack([planes[:, :-1] @ self.axis, planes[:, -1]])
        density = self.masses / np.diff(self.edges)
        _, signals, scores, masses = soft_shares(self.edges, density, lines, eps)
        means = self.means[np.searchsorted(self.edges[1:-1], scores)]
        means += np.outer(scores - np.einsum("kd,d", means, self.axis), self.axis)
        return DenseSplit(group_moments(means, masses, signals, len(planes)), _no_hessian)

    def cost(self, count: int) -> float:
        return len(self.masses) / 1e3


def spread_score(space: Space, axis: Array, count: int) -> tuple[Array, Array]:
    """So many even steps and their masses, for a score of independent coordinates.

    Each term is spread over the steps with its mean kept. So a convex function of the score has at
    least as high a mean on them.
    """
    coordinates = np.flatnonzero(axis)
    strips = [space.strip_along(unit) for unit in np.eye(space.dim)[coordinates]]
    step = _step(strips, axis[coordinates], count)
    first = 0
    spectrum = np.ones(count // 2 + 1)
    for strip, weight in zip(strips, axis[coordinates], strict=True):
        term = _Term.of(strip, weight, step)
        first += term.first
        spectrum = spectrum * fft.rfft(term.masses, count)
    return step * (first + np.arange(count)), fft.irfft(spectrum, count)


def _step(strips: list[Strip], weights: Array, count: int) -> float:
    """With which the sum fits into so many, though each term may stick out at both ends."""
    width = float(np.abs(weights) @ [strip.high - strip.low for strip in strips])
    return width / (count - 2 * len(strips) - 1)


class _Term(NamedTuple):
    """A coordinate times its weight, spread over the multiples of a step with its mean kept."""

    first: int  # the lowest multiple
    masses: Array
    states: Array  # the coordinate at each

    @classmethod
    def of(cls, strip: Strip, weight: float, step: float) -> "_Term":
        low, high = sorted([weight * strip.low / step, weight * strip.high / step])
        multiples = np.arange(np.floor(low), np.ceil(high) + 1)
        states = multiples * step / weight
        rising = slice(None, None, 1 if weight > 0 else -1)
        masses = strip.hat_weights(states[rising])[rising]
        inside = states.clip(strip.low, strip.high)
        return cls(int(multiples[0]), masses, inside + masses @ (states - inside))


def _convolved(terms: list[_Term], bars: int) -> tuple[Array, Array]:
    """The masses of the sum, and the integral of each coordinate over each, (bars, terms)."""
    spectra = np.array([fft.rfft(term.masses, bars) for term in terms])
    ones = np.ones_like(spectra[:1])
    before = np.cumprod(np.vstack([ones, spectra[:-1]]), axis=0)
    after = np.cumprod(np.vstack([ones, spectra[:0:-1]]), axis=0)[::-1]
    weighted = np.array([fft.rfft(term.masses * term.states, bars) for term in terms])
    masses = fft.irfft(before[-1] * spectra[-1], bars)
    is_real = masses > LEAST_MASS
    return masses * is_real, (fft.irfft(before * weighted * after, bars) * is_real).T
