"""Climb within the beliefs at which one action is taken, if a game is among the payoff's terms."""

import math
from itertools import combinations

import numpy as np

from ..._inputs import Array
from ..._linear import LinearProgram, Unsolved
from ..._numbers import EMPTY, TINY
from ..._payoffs.game import Game
from ..._planes import lift
from ..._problem.objective import Objective
from .pricing import BeliefPayoff

DEPTH_OF_FACES = 1024  # a face of the simplex counts as so much further off than a line of ties
SETTLED = 1e-15  # a climb ends when it gains less
MOST_PULL = 3e-5  # of the way to the deepest belief: how far a peak is moved to get it inside
MOST_VERTEX_ENTRIES = 2**24  # of all the systems whose solutions may be vertices


class ActionRegions:
    """The payoff jumps between the regions, and within each it is linear plus the other terms."""

    def __init__(self, objective: Objective, game: Game) -> None:
        rest = objective.rest
        rest.require_gradient()
        self.rest = BeliefPayoff(rest)
        self.share = rest.scale / objective.scale
        self.game = game
        self.lifted = lift(self.rest.states)
        sender = game.sender @ self.lifted.T
        self.gains = (sender + self.rest.trend - BeliefPayoff(objective).trend) / objective.scale
        self.starts = {
            a: start for a in range(len(sender)) if (start := self._inside(a)) is not None
        }

    def _rows(self, action: int) -> Array:
        rows = self.game.advantages(action) @ self.lifted.T
        rows = rows[(rows < 0).any(1)]
        return rows / (np.abs(rows).max(1, keepdims=True) + TINY)

    def _inside(self, action: int) -> Array | None:
        """The belief deepest inside the region, with that depth appended; None if there is none."""
        size = len(self.lifted)
        rows = np.vstack([self._rows(action), DEPTH_OF_FACES * np.eye(size)])
        program = LinearProgram()  # rows · belief ≥ depth, and the belief sums to 1
        program.add_rows(
            np.append(np.zeros(len(rows)), 1), np.append(np.full(len(rows), np.inf), 1)
        )
        program.add_columns(np.zeros(size), np.vstack([rows, np.ones(size)]))
        program.add_columns(np.ones(1), np.append(-np.ones(len(rows)), 0)[:, None])
        try:
            return program.solve()[0].clip(0)
        except Unsolved:
            return None

    def vertices(self) -> Array | None:
        """Of all the regions, which is where a convex term has its peaks. None if too many."""
        size = len(self.lifted)
        faces = [np.vstack([np.eye(size), self._rows(action)]) for action in self.starts]
        if sum(math.comb(len(own), size - 1) for own in faces) * size**2 > MOST_VERTEX_ENTRIES:
            return None
        return np.vstack(list(map(_vertices, faces)))

    def peaks(self, prices: Array) -> Array:
        return np.array([self._peak(action, prices) for action in self.starts])

    def _peak(self, action: int, prices: Array) -> Array:
        from scipy.optimize import minimize  # slow to import

        def loss(belief: Array) -> tuple[float, Array]:
            belief = belief.clip(EMPTY)
            values, heights = self.rest.tangents(belief[None] / belief.sum())
            slopes = self.gains[action] - prices
            gain = self.share * values[0] * belief.sum() + slopes @ belief
            return -float(gain), -self.share * heights[0] - slopes

        rows = self._rows(action)
        start, depth = np.split(self.starts[action], [-1])
        limits = [{"type": "eq", "fun": lambda belief: belief.sum() - 1, "jac": np.ones_like}]
        if len(rows):
            limits.append(
                {"type": "ineq", "fun": lambda belief: rows @ belief, "jac": lambda _: rows}
            )
        peak = minimize(
            loss,
            start,
            jac=True,
            method="SLSQP",
            bounds=[(0, 1)] * len(start),
            constraints=limits,
            options={"ftol": SETTLED, "maxiter": 100},
        ).x
        peak = peak.clip(0) / peak.clip(0).sum()
        # Back inside, if it is a hair over the edge.
        short = (-rows @ peak).max(initial=0) + EMPTY
        return peak + short / (depth + short / MOST_PULL) * (start - peak)


def _vertices(faces: Array) -> Array:
    """The beliefs with faces · belief ≥ 0 that are on as many of the faces as can be."""
    size = faces.shape[1]
    chosen = faces[np.array(list(combinations(range(len(faces)), size - 1)))]
    systems = np.concatenate([chosen, np.ones((len(chosen), 1, size))], axis=1)
    systems = systems[np.abs(np.linalg.det(systems)) > EMPTY]
    points = np.linalg.solve(systems, np.eye(size)[-1])
    points = points[(points @ faces.T >= -EMPTY).all(1)]
    return points * (points > EMPTY)
