"""Climb within the beliefs at which one action is taken, if a game is among the payoff's terms."""

from typing import Any

import numpy as np

from ..._inputs import Array
from ..._numbers import EMPTY, NEGLIGIBLE, TINY
from ..._payoffs.finite_actions import FiniteActions
from ..._planes import lift
from ..._problem.objective import Objective
from .pricing import BeliefPayoff


class ActionRegions:
    """The payoff jumps between the regions, and within each it is linear plus the other terms."""

    def __init__(self, objective: Objective, game: FiniteActions) -> None:
        payoff: Any = objective.caller.function
        rest = Objective(objective.space, payoff.without_games())
        rest.require_gradient()
        self.rest, self.share = BeliefPayoff(rest), rest.scale / objective.scale
        receiver, sender = (planes @ lift(self.rest.states).T for planes in game._arrays())
        self.gains = (sender + self.rest.trend - BeliefPayoff(objective).trend) / objective.scale
        self.receiver = receiver
        self.starts = {
            a: start for a in range(len(receiver)) if (start := self._inside(a)) is not None
        }

    def _rows(self, action: int) -> Array:
        rows = self.receiver[action] - self.receiver
        rows = rows[(rows < 0).any(1)]
        return rows / (np.abs(rows).max(1, keepdims=True) + TINY)

    def _inside(self, action: int) -> Array | None:
        """The belief deepest inside the region, with that depth appended; None if there is none."""
        from scipy.optimize import linprog  # slow to import

        size = self.receiver.shape[1]
        rows = np.vstack([self._rows(action), np.eye(size) * 1024])
        limits = np.column_stack([-rows, np.ones(len(rows))]), np.zeros(len(rows))
        found = linprog(-np.eye(size + 1)[-1], *limits, [[1] * size + [0]], [1])
        return found.x if found.success else None

    def peaks(self, prices: Array) -> Array:
        return np.array([self._peak(action, prices) for action in self.starts])

    def _peak(self, action: int, prices: Array) -> Array:
        from scipy.optimize import minimize  # slow to import

        def loss(belief: Array) -> tuple[float, Array]:
            belief = belief.clip(EMPTY)
            values, heights = self.rest.tangents(belief[None] / belief.sum())
            slopes = self.gains[action] - prices
            return -float(
                self.share * values[0] * belief.sum() + slopes @ belief
            ), -self.share * heights[0] - slopes

        rows, start = self._rows(action), self.starts[action][:-1]
        limits = [
            {"type": "eq", "fun": lambda belief: belief.sum() - 1, "jac": np.ones_like},
            *[{"type": "ineq", "fun": lambda belief: rows @ belief, "jac": lambda _: rows}]
            * bool(len(rows)),
        ]
        options = {"ftol": NEGLIGIBLE * EMPTY**0.5, "maxiter": 100}
        bounds = [(0, 1)] * len(start)
        peak = minimize(
            loss,
            start,
            jac=True,
            method="SLSQP",
            bounds=bounds,
            constraints=limits,
            options=options,
        ).x
        peak = peak.clip(0) / peak.clip(0).sum()
        # Back inside, if it is a hair over the edge.
        short = (-rows @ peak).max(initial=0) + EMPTY
        return peak + min(1, short / (self.starts[action][-1] + short / NEGLIGIBLE**0.5)) * (
            start - peak
        )
