"""The best mix of candidate beliefs that averages to the prior."""

import numpy as np

from ..._ascent.linear import LinearProgram
from ..._inputs import Array
from ..._numbers import EMPTY
from .pricing import BeliefPayoff

MAX_COLUMNS = 2000
TRACE = 1e-11  # a smaller probability is 0 to the program


class Mixer:
    def __init__(self, payoff: BeliefPayoff, masses: Array) -> None:
        self.payoff, self.masses, self.program = payoff, masses, LinearProgram()
        self.program.add_rows(masses, masses)
        self.columns, self.gains = np.zeros((0, len(masses))), np.zeros(0)

    def mix(self, fresh: Array) -> tuple[Array, Array]:
        """With these beliefs too: the joint law of signal and atom, and each atom's price."""
        fresh = np.where(fresh > TRACE, fresh, 0)
        fresh = fresh[np.unique(fresh.round(10), axis=0, return_index=True)[1]]
        fresh /= fresh.sum(1, keepdims=True)
        columns, gains = np.vstack([self.columns, fresh]), np.append(self.gains, self.payoff(fresh))
        self.program.add_columns(gains[-len(fresh) :], fresh.T)
        weights, prices = self.program.solve()
        used = weights > EMPTY * self.masses.min()
        idle = np.argsort(gains - columns @ prices)[: MAX_COLUMNS // 2 * (len(gains) > MAX_COLUMNS)]
        idle = np.sort(idle[~used[idle]])
        self.program.drop_columns(idle)
        self.columns, self.gains = np.delete(columns, idle, axis=0), np.delete(gains, idle)
        return weights[used, None] * columns[used], prices
