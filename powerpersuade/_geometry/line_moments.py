"""The moments (M, m) of any stretch of a distribution on the line, from running sums."""

from typing import NamedTuple

import numpy as np

from .._inputs import Array


class Sides(NamedTuple):
    """The moments on each side of some cuts.

    Both are kept, so that a stretch in either tail keeps its relative precision.
    """

    below: Array  # (..., 2)
    above: Array

    def at(self, cuts: slice) -> "Sides":
        return Sides(self.below[cuts], self.above[cuts])

    def up_to(self, ends: "Sides") -> tuple[Array, Array]:
        """M and m from these cuts to later ones, which broadcast, by sums from the nearer tail."""
        from_below = self.below[..., 1] < ends.above[..., 1]

        def moment(k: int) -> Array:
            rising = ends.below[..., k] - self.below[..., k]
            falling = self.above[..., k] - ends.above[..., k]
            return np.where(from_below, rising, falling)

        return moment(0), moment(1)


class LineMoments:
    """Cells in order, each with its mass spread evenly from `left` to `right`, which may be equal.

    A cut is given by its cell, and the share of that cell which lies below it.
    """

    def __init__(self, left: Array, right: Array, masses: Array) -> None:
        self.left = left
        self.right = right
        self.masses = masses
        # At the start of each cell, and at the end of the last.
        self.borders = Sides(*np.zeros((2, len(masses) + 1, 2)))
        for k, moments in enumerate([masses * (left + right) / 2, masses]):
            np.cumsum(moments, out=self.borders.below[1:, k])
            np.cumsum(moments[::-1], out=self.borders.above[-2::-1, k])

    def state(self, cells: Array, shares: Array) -> Array:
        left = self.left[cells]
        return left + shares * (self.right[cells] - left)

    def sides(self, cells: Array, shares: Array) -> Sides:
        states = self.state(cells, shares)
        masses = self.masses[cells]
        return Sides(
            _with_bar(self.borders.below, cells, masses * shares, self.left[cells], states),
            _with_bar(
                self.borders.above, cells + 1, masses * (1 - shares), states, self.right[cells]
            ),
        )


def _with_bar(sums: Array, rows: Array, masses: Array, starts: Array, ends: Array) -> Array:
    """Rows of running sums, each with the moments of one more bar."""
    moments = sums.take(rows, axis=0)
    moments[..., 0] += masses * (starts + ends) / 2
    moments[..., 1] += masses
    return moments


def summed_outwards(amounts: Array, origin: int) -> Array:
    """Running sums that are 0 at `origin`, so that a huge amount in a tail costs no digits."""
    below = -amounts[:origin][::-1].cumsum()[::-1]
    return np.concatenate([below, [0], amounts[origin:].cumsum()])


def sags(states: Array, heights: Array, stride: int = 1) -> Array:
    """How far each inner height is below the chord between those `stride` places to each side."""
    left, middle, right = np.s_[: -2 * stride], np.s_[stride:-stride], np.s_[2 * stride :]
    shares = (states[middle] - states[left]) / (states[right] - states[left])
    return heights[left] + shares * (heights[right] - heights[left]) - heights[middle]
