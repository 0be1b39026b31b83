"""The convex price function behind a bound."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from .._inputs import Array, to_numpy
from .._linear import LinearProgram, Unsolved
from .._planes import chunks, envelope, lift, raised, scores
from .saving.section import Document, Section


class Curve(NamedTuple):
    """A convex, piecewise linear function of x @ axes: of that number, or of that row's length."""

    axes: Array  # (d,), or (d, r) for a length
    knots: Array  # (q,), rising
    heights: Array

    def of_statistic(self, statistic: Tensor) -> Tensor:
        knots = statistic.new_tensor(self.knots)
        heights = statistic.new_tensor(self.heights)
        piece = torch.searchsorted(knots[1:-1], statistic.detach().contiguous())
        slopes = heights.diff() / knots.diff()
        piece_end = piece + (statistic - knots[piece] > knots[piece + 1] - statistic)  # the nearer
        return heights[piece_end] + slopes[piece] * (statistic - knots[piece_end])

    def at(self, statistic: Array) -> Array:
        return self.of_statistic(torch.from_numpy(statistic)).numpy()

    def __call__(self, points: Tensor) -> Tensor:
        image = points @ points.new_tensor(self.axes)
        return self.of_statistic(image if image.ndim == 1 else image.norm(dim=1))

    def convex_cover(self) -> "Curve":
        """A convex curve that is nowhere below this one: itself, to rounding, if it is convex."""
        curve = self
        if self.axes.ndim > 1:  # a function of a length must also rise
            curve = self._replace(heights=np.maximum.accumulate(self.heights))
        below = curve.convex_minorant()
        shortfall = (curve.heights - below.at(curve.knots)).max()
        return below._replace(heights=below.heights + shortfall)

    def convex_minorant(self) -> "Curve":
        """The highest convex curve that is nowhere above this one."""
        from scipy.optimize import isotonic_regression  # slow to import

        widths = np.diff(self.knots)
        corners = isotonic_regression(np.diff(self.heights) / widths, weights=widths).blocks
        return Curve(self.axes, self.knots[corners], self.heights[corners])

    def thinned(self, error: float, most: int) -> "Curve":
        """Through up to `most` of the knots, each added where a chord is furthest above."""
        kept = np.array([0, len(self.knots) - 1])
        while len(kept) < most:
            sags = np.interp(self.knots, self.knots[kept], self.heights[kept]) - self.heights
            chords = np.searchsorted(kept[1:-1], np.arange(len(sags)), side="right")
            worst = np.lexsort((-sags, chords))[kept[:-1]]
            worst = worst[np.argsort(-sags[worst])][: most - len(kept)]
            if not sags[worst[0]] > error:
                break
            kept = np.union1d(kept, worst[sags[worst] > error])
        return Curve(self.axes, self.knots[kept], self.heights[kept])

    @classmethod
    def read(cls, saved: Section) -> "Curve":
        knots = saved.array("knots", None)
        of_length = np.ndim(saved.listed("axes")) > 1
        axes = saved.array("axes", saved.dim, None) if of_length else saved.array("axes", saved.dim)
        return cls(axes, knots, saved.array("heights", len(knots)))


class Price(NamedTuple):
    """P(x): the highest of `planes`, plus each of the other terms. All are convex."""

    planes: Array  # (p, d + 1)
    curves: tuple[Curve, ...] = ()
    squares: Array | None = None  # (d, r), for |x @ squares|²
    hull: Array | None = None  # rows (x, height), for the highest convex function below them
    follows: bool = False  # whether Φ itself is a term, which is then convex

    @classmethod
    def zero(cls, dim: int) -> "Price":
        return cls(np.zeros((1, dim + 1)))

    @property
    def is_planar(self) -> bool:
        return not (self.curves or self.follows) and self.squares is None and self.hull is None

    def raised(self, amount: float) -> "Price":
        return self._replace(planes=raised(self.planes, amount))

    def terms(self, points: Tensor) -> Tensor:
        """All but the planes and Φ."""
        total = sum((curve(points) for curve in self.curves), points.new_zeros(len(points)))
        if self.squares is not None:
            total = total + (points @ points.new_tensor(self.squares)).square().sum(1)
        if self.hull is not None:
            total = total + points.new_tensor(_under_hull(self.hull, to_numpy(points)))
        return total

    def __call__(self, points: Tensor) -> Tensor:
        """All but Φ. A point's result does not depend on its batch."""
        origin = np.zeros(points.shape[1])
        parts = chunks(points, len(self.planes))
        highest = torch.cat([scores(self.planes, origin, part).amax(1) for part in parts])
        return highest + self.terms(points)

    def at(self, points: Array) -> Array:
        """The same on an array, and quicker."""
        return envelope(self.planes, points)[0] + self.terms(torch.from_numpy(points)).numpy()

    def carried(self, forward: Array, backward: Array, scale: float = 1.0) -> "Price":
        """`scale` times this price of z = x @ forward, as a price of x = z @ backward."""
        planes = scale * np.column_stack([self.planes[:, :-1] @ forward.T, self.planes[:, -1]])
        curves = tuple(Curve(forward @ c.axes, c.knots, scale * c.heights) for c in self.curves)
        price = self._replace(planes=planes, curves=curves)
        if self.squares is not None:
            price = price._replace(squares=forward @ self.squares * scale**0.5)
        if self.hull is not None:
            hull = np.column_stack([self.hull[:, :-1] @ backward, scale * self.hull[:, -1]])
            price = price._replace(hull=hull)
        return price

    def moved(self, shift: Array) -> "Price":
        """x ↦ P(x − shift), for planes, curves of a number and squares."""
        planes = raised(self.planes, -self.planes[:, :-1] @ shift)
        if self.squares is not None:
            image = shift @ self.squares
            planes = planes + np.append(-2 * self.squares @ image, image @ image)
        curves = tuple(
            curve._replace(knots=curve.knots + shift @ curve.axes) for curve in self.curves
        )
        return self._replace(planes=planes, curves=curves)

    def as_planes(self, error: float, most: int) -> "Price":
        """For a plane plus one curve of a number: chords, if so many can, within `error` of it."""
        if len(self.curves) != 1 or len(self.planes) > 1:
            return self
        (curve,) = self.curves
        chords = curve.thinned(error, most)
        slopes = np.diff(chords.heights) / np.diff(chords.knots)
        offsets = chords.heights[:-1] - slopes * chords.knots[:-1]
        planes = np.column_stack([np.outer(slopes, curve.axes), offsets])
        return self._replace(planes=self.planes + planes, curves=())

    def write(self) -> Document:
        return self._asdict() | {"curves": [curve._asdict() for curve in self.curves]}

    @classmethod
    def read(cls, saved: Section) -> "Price":
        return cls(
            saved.array("planes", None, saved.dim + 1),
            tuple(map(Curve.read, saved.sections("curves"))),
            saved.optional_array("squares", saved.dim, None),
            saved.optional_array("hull", None, saved.dim + 1),
            saved.typed("follows", bool),
        )


class PriceFunction(NamedTuple):
    """P as a function of the user's own states: `price` at y − origin."""

    origin: Array
    price: Price
    payoff: Callable[[Array], Array] | None = None  # Φ, where it is a term; it is never saved

    def __call__(self, states: Tensor) -> Tensor:
        heights = self.price(states - states.new_tensor(self.origin))
        if not self.price.follows:
            return heights
        if self.payoff is None:
            raise ValueError(
                "price cannot be given: here it is the payoff itself, which is convex, and a saved "
                "solution does not hold the payoff. Call the payoff instead"
            )
        return heights + states.new_tensor(self.payoff(to_numpy(states)))

    def raised(self, amount: float) -> "PriceFunction":
        return self._replace(price=self.price.raised(amount))

    def write(self) -> Document:
        return {"origin": self.origin, **self.price.write()}

    @classmethod
    def read(cls, saved: Section) -> "PriceFunction":
        return cls(saved.array("origin", saved.dim), Price.read(saved))


def _under_hull(hull: Array, points: Array) -> Array:
    """The least mix of the heights that has each point as its mean; infinite outside the hull."""
    heights = np.full(len(points), np.inf)
    for row, point in enumerate(lift(points)):
        program = LinearProgram()
        program.add_rows(point, point)
        program.add_columns(-hull[:, -1], lift(hull[:, :-1]).T)
        with suppress(Unsolved):
            heights[row] = program.solve()[0] @ hull[:, -1]
    return heights
