"""What a method for several receivers is asked."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._geometry.space import Space
from .._inputs import Array
from .._payoffs.several.game import SeveralGame
from .._priors.support import Cloud
from .clock import Clock
from .game import standard_planes
from .problem import TOLERANCE

MOST_ENTRIES = 2**24  # receivers times profiles times atoms, in one program: its rows are dense
MOST_SAMPLES = 2**11  # with more, cells are quicker than one program


@dataclass(frozen=True, eq=False)
class SeveralProblem:
    space: Space
    game: SeveralGame
    tolerance: float = TOLERANCE  # the user's, as a share of the stakes
    prove: bool = False
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))
    clock: Clock = field(default_factory=Clock)

    @property
    def most_atoms(self) -> int:
        """In a program that stands in for the prior."""
        count, profiles, _ = self.game.receivers.shape
        return max(1, MOST_ENTRIES // (count * profiles))

    @property
    def is_one_program(self) -> bool:
        """Whether the whole problem is solved as one, and so exactly."""
        space = self.space
        if not space.atomic:
            return False
        return space.is_simplex or space.atoms.size <= min(MOST_SAMPLES, self.most_atoms)

    @cached_property
    def reach(self) -> Array | None:
        """The usual size of each coordinate. None over categories."""
        frame = self.space.frame
        if self.space.is_simplex:
            return None
        return np.abs(frame.centre) + np.linalg.norm(frame.backward, axis=0)

    @cached_property
    def payoff_range(self) -> tuple[float, float]:
        """The sender's value is within it whatever is done, and whether or not it is obeyed."""
        space, sender = self.space, self.game.sender
        if space.corners is not None:
            payoffs = sender[:, space.corners] + sender[:, -1:]
            masses = space.atoms.masses
            return float(payoffs.min(0) @ masses), float(payoffs.max(0) @ masses)
        planes: Array = standard_planes(sender, space.frame)
        swing = np.ptp(planes[:, :-1], axis=0).sum() / 2  # no E|z_i| is above 1
        return float(planes[:, -1].min() - swing), float(planes[:, -1].max() + swing)


def some_states(space: Space, count: int) -> Cloud:
    """About so many, spread evenly. A table gives all its cells, so those are taken by quantile."""
    nodes = space.law.nodes(2 ** (count.bit_length() - 1), seed=1)
    if nodes.size <= 2 * count:
        return nodes
    levels = (np.arange(count) + 0.5) / count
    return Cloud.of(nodes.states[np.searchsorted(nodes.masses.cumsum()[:-1], levels)])
