"""The convex dual of a game with finitely many actions.

V = min over λ ≥ 0 of E max_a [v_a + Σ_b λ_ab (u_a − u_b)], and every λ gives a true bound. The
derivative in λ_ab is how much the receiver prefers a to b after signal a. So with a log barrier on
λ, each point of the path is a policy whose recommendations are strictly obeyed.
"""

from dataclasses import dataclass

import numpy as np
import torch
from scipy.spatial import ConvexHull, QhullError

from .._inputs import Array, to_numpy
from .._payoffs.finite_actions import FiniteActions
from .._priors.frame import Frame
from .barrier import Program


@dataclass(frozen=True, eq=False)
class Dual:
    """The dual for a list of signals, each of which recommends one of the `actions`."""

    actions: Array  # (n,)
    gains: Array  # the sender's planes, (n, d + 1)
    signals: Array  # (constraints,), the signal that each belongs to
    normals: Array  # (constraints, d + 1), u_a − u_b with unit slope
    masses: Array | None = None

    @classmethod
    def of(
        cls,
        receiver: Array,
        sender: Array,
        rivals: Array,
        actions: Array,
        masses: Array | None = None,
    ) -> "Dual":
        signals, others = np.nonzero(rivals[actions])
        normals = receiver[actions[signals]] - receiver[others]
        normals /= np.linalg.norm(normals[:, :-1], axis=1, keepdims=True)
        return cls(actions, sender[actions], signals, normals, masses)

    def start(self) -> Array:
        spare = 0 if self.masses is None else len(self.actions) - 1
        return np.append(1 / np.bincount(self.signals)[self.signals], np.zeros(spare))

    def program(self, margins: Array | float = 0.0) -> Program:
        """Each mean must clear its lines of indifference by `margins`."""
        count, width = self.gains.shape
        size, variables = len(self.signals), len(self.start())
        basis = np.zeros((count, width, variables))
        basis[self.signals, :, np.arange(size)] = self.normals
        basis[self.signals, -1, np.arange(size)] -= margins
        reward = np.zeros(variables)
        if self.masses is not None:  # a free offset for all signals but the last
            basis[np.arange(count - 1), -1, np.arange(size, variables)] = 1
            reward[size:] = self.masses[:-1]
        rows = np.eye(size, variables)
        return Program(
            self.gains, basis.reshape(count * width, variables), rows, np.zeros(size), reward
        )

    def clearances(self, moments: Array) -> Array:
        """How far each mean lies on the obedient side of each line."""
        own = moments[self.signals]
        return (own * self.normals).sum(1) / np.maximum(own[:, -1], 1e-300)


def standard_utilities(payoff: FiniteActions, frame: Frame) -> tuple[Array, Array]:
    """The receiver's and the sender's planes, in standard coordinates."""
    like = torch.zeros((), dtype=torch.float64, device="cpu")
    planes = [to_numpy(part).copy() for part in payoff._utilities(like)]
    planes[0] -= planes[0][0].copy()
    for part in planes:
        part[:, -1] += part[:, :-1] @ frame.centre
    return frame.planes_inward(planes[0]), frame.planes_inward(planes[1])


def revealing_planes(receiver: Array, sender: Array) -> Array:
    """The cells in which an informed receiver takes each action, with ties going to the sender."""
    return receiver / (np.abs(receiver).max() or 1) + 1e-11 * sender / (np.abs(sender).max() or 1)


def playable(receiver: Array) -> tuple[Array, Array]:
    """The actions that no parallel one beats, and for each action the rivals that matter."""
    gaps = receiver[:, None] - receiver
    size = np.abs(gaps).sum(2)
    parallel = np.abs(gaps[..., :-1]).sum(2) <= 1e-13 * size
    beaten = (parallel & (gaps[..., -1] < -1e-13 * np.abs(receiver).max())).any(1)
    return np.flatnonzero(~beaten), ~parallel & _neighbours(receiver)


def _neighbours(receiver: Array) -> Array:
    """With many actions, only those whose regions touch: the edges of the hull of the planes."""
    count, width = receiver.shape
    everyone = np.ones((count, count), dtype=bool)
    if count <= 12 or width > 5:
        return everyone
    try:
        hull = ConvexHull(receiver)
    except QhullError:
        return everyone
    touching = np.zeros_like(everyone)
    upper = hull.simplices[hull.equations[:, -2] > -1e-9]
    touching[upper[:, :, None], upper[:, None]] = True
    hidden = ~touching.any(1)  # best nowhere, or only in a tie: it keeps every constraint
    touching[hidden] = ~hidden
    return touching
