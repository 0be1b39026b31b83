"""Multipliers that say how a game's optimal value moves with the receiver's utilities."""

from typing import NamedTuple

import numpy as np

from .._inputs import Array
from .._payoffs.game import RowWeights


class Sensitivity(NamedTuple):
    """The multipliers of a program that a method has solved, and that program's optimum.

    Under a limit that is not the program behind the bound: it has only the `allowed` actions.
    """

    value: float
    multipliers: RowWeights
    allowed: Array | None = None  # for each action

    def explains(self, value: float, actions: Array, error: float) -> bool:
        """Whether a policy with this value and these actions is an optimum of that program."""
        has_actions = self.allowed is None or bool(np.all(self.allowed[actions]))
        return has_actions and abs(self.value - value) <= error
