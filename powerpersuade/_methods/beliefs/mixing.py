"""The best mix of candidate beliefs that averages to the prior."""

import numpy as np

from ..._inputs import Array
from ..._linear import LinearProgram
from ..._numbers import EMPTY
from .pricing import BeliefPayoff

MAX_COLUMNS = 2000
TRACE = 1e-11  # a smaller probability is 0 to the program


class Mixer:
    def __init__(self, payoff: BeliefPayoff, masses: Array) -> None:
        self.payoff = payoff
        self.masses = masses
        self.program = LinearProgram()
        self.program.add_rows(masses, masses)
        self.columns = np.zeros((0, len(masses)))
        self.gains = np.zeros(0)

    def mix(self, fresh: Array) -> tuple[Array, Array]:
        """With these beliefs too: the joint law of signal and atom, and each atom's price."""
        fresh = np.where(fresh > TRACE, fresh, 0)
        fresh = fresh[np.unique(fresh.round(10), axis=0, return_index=True)[1]]
        fresh /= fresh.sum(1, keepdims=True)
        gains = self.payoff(fresh)
        self.program.add_columns(gains, fresh.T)
        self.columns = np.vstack([self.columns, fresh])
        self.gains = np.append(self.gains, gains)
        weights, prices = self.program.solve()
        used = weights > EMPTY * self.masses.min()
        joint = weights[used, None] * self.columns[used]
        if len(self.gains) > MAX_COLUMNS:
            worst = np.argsort(self.gains - self.columns @ prices)[: MAX_COLUMNS // 2]
            self._drop(np.sort(worst[~used[worst]]))
        return joint, prices

    def _drop(self, columns: Array) -> None:
        self.program.drop_columns(columns)
        self.columns = np.delete(self.columns, columns, axis=0)
        self.gains = np.delete(self.gains, columns)
