"""Find the beliefs at which the payoff rises highest above a plane.

A belief is written x² / |x|². Then every face of the simplex lies at a finite x, and entropy, which
has no gradient there, has one in x.
"""

import numpy as np

from ..._inputs import Array
from ..._numbers import NEGLIGIBLE, ROUNDING, TINY
from ..._problem.objective import Objective

STEP = 1e-6  # of differences in x
ARMIJO, WOLFE = 1e-4, 0.9  # the usual constants of the weak Wolfe conditions
FIRST_STEP = 0.05  # in x, which has length 1
FLOOR = 1e-30  # on each probability where a gradient is taken


class BeliefPayoff:
    """Φ in standard units, as a function of the probabilities of the atoms."""

    def __init__(self, objective: Objective) -> None:
        self.objective, self.states = objective, objective.space.atoms.states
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
        objective = self.objective
        if objective.autograd:
            means = np.einsum("kn,nd->kd", beliefs + FLOOR, self.states)
            values, slopes = objective.caller.values_and_gradients(means, checked=False)
            with np.errstate(invalid="ignore"):
                heights = (
                    np.einsum("kd,nd->kn", slopes, self.states) - self.trend
                ) / objective.scale
                values = (values - np.einsum("kn,n", beliefs, self.trend)) / objective.scale
                heights += (values - np.vecdot(beliefs, heights))[:, None]
            rough = ~np.isfinite(heights).all(1)
        else:
            values, heights, rough = (
                np.zeros(len(beliefs)),
                0 * beliefs,
                np.ones(len(beliefs), bool),
            )
        if rough.any():
            values[rough], heights[rough] = self._differences(beliefs[rough])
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
    low, high, length = np.zeros(count), np.full(count, np.inf), np.ones(count)
    best, top, live = x.copy(), values.copy(), np.arange(count)
    floor = max(ROUNDING, payoff.objective.noise)
    for _ in range(steps):
        directions = np.einsum("kij,kj->ki", inverse[live], gradients[live])
        slopes = np.vecdot(directions, gradients[live])
        going = slopes * length[live] > floor
        live, directions, slopes = live[going], directions[going], slopes[going]
        if not len(live):
            break
        moves = length[live, None] * directions
        found, following = assess(x[live] + moves)
        rose = found > top[live]
        best[live[rose]], top[live[rose]] = (x[live] + moves)[rose], found[rose]
        far = ~(found > values[live] + ARMIJO * length[live] * slopes)
        near = ~far & (np.vecdot(following, directions) > WOLFE * slopes)
        high[live[far]], low[live[near]] = length[live[far]], length[live[near]]
        length = np.where(np.isinf(high), 3 * low, np.where(low > 0, (low + high) / 2, high / 4))
        taken = ~(far | near)
        rows = live[taken]
        inverse[rows] = _updated(inverse[rows], moves[taken], gradients[rows] - following[taken])
        x[rows], values[rows], gradients[rows] = (
            x[rows] + moves[taken],
            found[taken],
            following[taken],
        )
        low[rows], high[rows], length[rows] = 0, np.inf, 1
    return best * best / np.vecdot(best, best)[:, None]


def _updated(inverse: Array, steps: Array, changes: Array) -> Array:
    curvature = np.vecdot(steps, changes)[:, None] + TINY
    moved = np.einsum("kij,kj->ki", inverse, changes) / curvature
    scaled = (1 + np.vecdot(changes, moved)[:, None]) / (2 * curvature) * steps - moved
    outer = steps[:, :, None] * scaled[:, None]
    return inverse + outer + outer.transpose(0, 2, 1)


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
