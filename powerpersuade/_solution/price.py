"""The convex price function behind a bound."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from .._inputs import Array, to_numpy
from .._planes import lift, raised
from .rule import chunks, scores


class Curve(NamedTuple):
    """A convex, piecewise linear function of x @ axes: of that number, or of that row's length."""

    axes: Array  # (d,), or (d, r) for a length
    knots: Array  # (q,), rising
    heights: Array

    def of_statistic(self, statistic: Tensor) -> Tensor:
        knots, heights = statistic.new_tensor(self.knots), statistic.new_tensor(self.heights)
        piece = torch.searchsorted(knots[1:-1], statistic.detach().contiguous())
        slopes = heights.diff() / knots.diff()
        piece_end = piece + (statistic - knots[piece] > knots[piece + 1] - statistic)  # the nearer
        return heights[piece_end] + slopes[piece] * (statistic - knots[piece_end])

    def at(self, statistic: Array) -> Array:
        return self.of_statistic(torch.from_numpy(statistic)).numpy()

    def __call__(self, points: Tensor) -> Tensor:
        image = points @ points.new_tensor(self.axes)
        return self.of_statistic(image if image.ndim == 1 else image.norm(dim=1))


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

    def terms_at(self, points: Array) -> Array:
        return self.terms(torch.from_numpy(points)).numpy()

    def planes_about(self, origin: Array) -> Array:
        """The planes as scores of x − origin."""
        return raised(self.planes, self.planes[:, :-1] @ origin)

    def __call__(self, points: Tensor) -> Tensor:
        """All but Φ."""
        origin = np.zeros(points.shape[1])
        parts = chunks(points, len(self.planes))
        return torch.cat([scores(self.planes, origin, p).amax(1) for p in parts]) + self.terms(
            points
        )

    def at(self, points: Array) -> Array:
        return self(torch.from_numpy(points)).numpy()

    def carried(self, forward: Array, backward: Array, scale: float = 1.0) -> "Price":
        """`scale` times this price of z = x @ forward, as a price of x = z @ backward."""
        squares, hull = self.squares, self.hull
        return Price(
            scale * np.column_stack([self.planes[:, :-1] @ forward.T, self.planes[:, -1]]),
            tuple(Curve(forward @ c.axes, c.knots, scale * c.heights) for c in self.curves),
            None if squares is None else forward @ squares * scale**0.5,
            None
            if hull is None
            else np.column_stack([hull[:, :-1] @ backward, scale * hull[:, -1]]),
            self.follows,
        )


def _under_hull(hull: Array, points: Array) -> Array:
    """The least mix of the heights that has each point as its mean; infinite outside the hull."""
    from scipy.optimize import linprog  # slow to import, and rarely needed

    mixing = lift(hull[:, :-1]).T
    found = [linprog(hull[:, -1], A_eq=mixing, b_eq=point) for point in lift(points)]
    return np.array([result.fun if result.success else np.inf for result in found])
