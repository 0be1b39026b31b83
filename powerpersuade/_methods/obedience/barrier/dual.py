"""The convex dual of a game with finitely many actions.

V = min over λ ≥ 0 of E max_a [v_a + Σ_b λ_ab (u_a − u_b)], and every λ gives a true bound. The
derivative in λ_ab is how much the receiver prefers a to b after signal a. So with a log barrier on
λ, each point of the path is a policy whose recommendations are strictly obeyed.
"""

import numpy as np

from ...._ascent.barrier import MAX_SLACK, Program
from ...._geometry.measure import Measure
from ...._inputs import Array
from ...._numbers import TINY
from .regions import TIED, Regions

NARROW = 1e-2  # in standard units
THIN_TURN = 3  # holds the multiplier of a tie near 1
FAINT = 1e-4  # the barrier on a tie, beside that on a line which can be cleared


class Dual:
    """The dual for a list of signals, each of which recommends one of the `actions`."""

    def __init__(
        self, regions: Regions, sender: Array, actions: Array, masses: Array | None = None
    ) -> None:
        self.regions = regions
        self.sender = sender
        self.actions = actions
        self.gains = sender[actions]
        self.masses = masses
        # These have an entry for each multiplier: a signal, and a rival that its action must beat.
        own = [regions.where[action] for action in actions]
        self.rivals, self.steepness, self.normals = map(np.concatenate, zip(*own, strict=True))
        self.signals = np.repeat(np.arange(len(actions)), [len(one.rivals) for one in own])
        self.depths = regions.depths[actions][self.signals]
        self.thin = self.depths < TIED  # the action is best only in a tie
        self.size = max(float(np.abs(self.gains).max()), 1.0)  # of the sender's utilities
        self.plain = self.program(0.0)

    def program(self, margins: Array | float) -> Program:
        """Each mean must clear its lines of indifference by `margins`."""
        count, width = self.gains.shape
        size = len(self.signals)
        variables = size + (0 if self.masses is None else count - 1)
        basis = np.zeros((count, width, variables))
        basis[self.signals, :, np.arange(size)] = self.normals
        basis[self.signals, -1, np.arange(size)] -= margins * ~self.thin
        reward = np.zeros(variables)
        if self.masses is not None:  # a free offset for all signals but the last
            basis[np.arange(count - 1), -1, np.arange(size, variables)] = 1
            reward[size:] = self.masses[:-1]
        return Program(
            self.gains,
            basis.reshape(count * width, variables),
            np.eye(size, variables),
            np.zeros(size),
            reward,
            # A tie cannot be obeyed strictly, so its barrier must be faint.
            shares=np.where(self.thin, FAINT, 1),
            turns=self.size * np.where(self.thin, THIN_TURN, MAX_SLACK * self._narrowness()),
        )

    def _narrowness(self) -> Array:
        """A narrow region needs a steep plane, and so large multipliers."""
        return np.maximum(1, NARROW / np.maximum(self.depths, TIED))

    def clearances(self, moments: Array) -> Array:
        """How far each mean lies on the obedient side of each line."""
        own = moments[self.signals]
        return (own * self.normals).sum(1) / np.maximum(own[:, -1], TINY)

    def promise(self, moments: Array) -> float:
        """What the sender earns if every recommendation is obeyed."""
        return float((self.gains * moments).sum())

    def rows(self) -> Array:
        """The advice and the deviation of each multiplier."""
        return np.column_stack([self.actions[self.signals], self.rivals])

    def among(self, kept: Array) -> "Dual":
        """Without the signals that are not `kept`. For free masses."""
        return Dual(self.regions, self.sender, self.actions[kept])

    def start(self) -> Array:
        x = np.zeros(self.plain.basis.shape[1])
        x[: len(self.signals)] = self.size / np.bincount(self.signals)[self.signals]
        return x

    def value(self, x: Array, measure: Measure) -> float:
        """With hard cells. No policy that gives this advice earns more on that measure."""
        planes = self.plain.planes(x)
        return measure.split(planes).potential(planes) - float(np.sum(self.plain.reward * x))
