"""Find the beliefs at which the payoff rises highest above a plane.

A belief is written x² / |x|². Then every face of the simplex lies at a finite x, and entropy, which
has no gradient there, has one in x.
"""

import numpy as np

from ..._ascent.quasi_newton import WOLFE, least_value, next_length, updated_inverse
from ..._inputs import Array
from ..._numbers import NEGLIGIBLE, ROUNDING
from ..._problem.objective import Objective

STEP = 1e-6  # of differences in x
FIRST_STEP = 0.05  # in x, which has length 1
FLOOR = 1e-30  # on each probability where a gradient is taken


class BeliefPayoff:
    """Φ in standard units, as a function of the probabilities of the atoms."""

    def __init__(self, objective: Objective) -> None:
        self.objective = objective
        self.states = objective.space.atoms.states
        points = objective.frame.inward(self.states)
        self.trend = points @ objective.trend[:-1] + objective.trend[-1]

    def __call__(self, beliefs: Array) -> Array:
        values = self.objective.at_states(np.einsum("kn,nd->kd", beliefs, self.states), finite=True)
        return (values - np.einsum("kn,n", beliefs, self.trend)) / self.objective.scale

    def earned(self, joint: Array) -> Array:
        masses = joint.sum(1)
        return masses * self(joint / masses[:, None])

    def tangents(self, beliefs: Array) -> tuple[Array, Array]:
        """The values, (k,), and the height of each tangent plane at each atom, (k, n)."""
        if not self.objective.autograd:
            return self._differences(beliefs)
        values, heights = self._derivatives(beliefs)
        rough = ~np.isfinite(heights).all(1)
        if rough.any():
            values[rough], heights[rough] = self._differences(beliefs[rough])
        return values, heights

    def _derivatives(self, beliefs: Array) -> tuple[Array, Array]:
        scale = self.objective.scale
        means = np.einsum("kn,nd->kd", beliefs + FLOOR, self.states)
        values, slopes = self.objective.caller.values_and_gradients(means, checked=False)
        with np.errstate(invalid="ignore"):
            heights = (np.einsum("kd,nd->kn", slopes, self.states) - self.trend) / scale
            values = (values - np.einsum("kn,n", beliefs, self.trend)) / scale
            heights += (values - np.vecdot(beliefs, heights))[:, None]
        return values, heights

    def _differences(self, beliefs: Array) -> tuple[Array, Array]:
        count, size = beliefs.shape
        step = max(STEP, self.objective.noise ** (1 / 3) / 4)
        roots = np.sqrt(beliefs)
        ends = np.stack([np.maximum(roots - step, 0), roots + step]) ** 2  # (2, k, n)
        moved = np.where(np.eye(size, dtype=bool), ends[..., None], beliefs[:, None])
        behind, ahead = self.earned(moved.reshape(-1, size)).reshape(2, count, size)
        return self(beliefs), (ahead - behind) / (ends[1] - ends[0])


def climb(payoff: BeliefPayoff, prices: Array, starts: Array, steps: int) -> Array:
    """BFGS from each start, side by side. A weak Wolfe search keeps it going along a kink."""

    def assess(x: Array) -> tuple[Array, Array]:
        norms = np.vecdot(x, x)[:, None]
        beliefs = x * x / norms
        values, heights = payoff.tangents(beliefs)
        excess = values - np.einsum("kn,n", beliefs, prices)
        return excess, 2 * x / norms * (heights - prices - excess[:, None])

    x = np.sqrt(starts)
    count, size = x.shape
    values, gradients = assess(x)
    first = FIRST_STEP / (np.linalg.norm(gradients, axis=1) + NEGLIGIBLE)
    inverse = np.minimum(first, 1)[:, None, None] * np.eye(size)
    short, long = np.zeros(count), np.full(count, np.inf)  # each line search's bracket
    length = np.ones(count)
    best = x.copy()
    best_values = values.copy()
    live = np.arange(count)
    floor = max(ROUNDING, payoff.objective.noise)
    for _ in range(steps):
        directions = np.einsum("kij,kj->ki", inverse[live], gradients[live])
        slopes = np.vecdot(directions, gradients[live])
        going = slopes * length[live] > floor
        live, directions, slopes = live[going], directions[going], slopes[going]
        if not len(live):
            break
        moves = length[live, None] * directions
        trials = x[live] + moves
        reached, following = assess(trials)

        rose = reached > best_values[live]
        best[live[rose]] = trials[rose]
        best_values[live[rose]] = reached[rose]

        too_long = ~(reached > least_value(values[live], length[live], slopes))
        too_short = ~too_long & (np.vecdot(following, directions) > WOLFE * slopes)
        long[live[too_long]] = length[live[too_long]]
        short[live[too_short]] = length[live[too_short]]
        length = next_length(short, long)

        taken = ~(too_long | too_short)
        rows = live[taken]
        falls = gradients[rows] - following[taken]
        inverse[rows] = updated_inverse(inverse[rows], moves[taken], falls)
        x[rows] = trials[taken]
        values[rows] = reached[taken]
        gradients[rows] = following[taken]
        short[rows], long[rows] = 0, np.inf
        length[rows] = 1
    return best * best / np.vecdot(best, best)[:, None]


def polished(payoff: BeliefPayoff, joint: Array, steps: int) -> tuple[Array, Array]:
    """Climb in the shares of all signals at once. Also returns the prices from their tangents."""
    from scipy.optimize import minimize  # slow to import

    masses = joint.sum(0)

    def assess(x: Array) -> tuple[Array, Array, Array]:
        x = x.reshape(joint.shape)
        norms = np.square(x).sum(0)
        shares = x * x / norms + FLOOR
        table = shares * masses
        heights = payoff.tangents(table / table.sum(1, keepdims=True))[1]
        prices = (shares * heights).sum(0)
        return table, prices, 2 * x * masses / norms * (heights - prices)

    def loss(x: Array) -> tuple[float, Array]:
        _, prices, gradient = assess(x)
        return -float(prices @ masses), -gradient.ravel()

    start = np.sqrt(joint + NEGLIGIBLE * masses).ravel()
    options = {"maxfun": steps, "maxiter": steps, "ftol": 0, "gtol": NEGLIGIBLE, "maxcor": 20}
    return assess(minimize(loss, start, jac=True, method="L-BFGS-B", options=options).x)[:2]
