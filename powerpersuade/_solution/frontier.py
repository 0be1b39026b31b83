"""The result of `frontier`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from torch import Tensor

from .solution import Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Frontier:
    """The convex set of pairs (E first, E second) that some policy gives.

    Attributes
    ----------
    points : (k, 2)
        Its corners, counter-clockwise. Any point between them is a mix of their policies.
    solutions : tuple of Solution
        A policy for each. Its `value` is that of the weighted sum which it maximises.
    """

    points: Tensor
    solutions: tuple[Solution, ...]

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the set and its corners, and return the axes."""
        from ..plot._curves import outcomes  # matplotlib loads only when it is needed

        return outcomes(self.points.numpy(), ax)

    def __repr__(self) -> str:
        (a, b), (c, d) = self.points.amin(0).tolist(), self.points.amax(0).tolist()
        return (
            f"Frontier: {len(self.points)} corners; first from {a:.6g} to {c:.6g}, "
            f"second from {b:.6g} to {d:.6g}"
        )
