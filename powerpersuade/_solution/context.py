"""What a solution remembers of its problem and its search, to show itself without either."""

from typing import NamedTuple

from .._inputs import Array, Names
from .saving.section import Document, Section


class Round(NamedTuple):
    """The state of a search after one round. Until it ends, the bound is provisional."""

    round: int
    value: float
    upper_bound: float
    n_signals: int


class Receiver(NamedTuple):
    """All are None unless the payoff was a game."""

    planes: Array | None = None  # her utilities, (actions, d + 1)
    action_names: Names = None
    slopes: Array | None = None  # of the optimal value in `planes`, where they are known

    def write(self) -> Document:
        return self._asdict()

    @classmethod
    def read(cls, saved: Section) -> "Receiver":
        planes = saved.optional_array("planes", None, saved.dim + 1)
        count = None if planes is None else len(planes)
        slopes = saved.optional_array("slopes", count, saved.dim + 1)
        return cls(planes, saved.names("action_names"), slopes)


class Backdrop(NamedTuple):
    """What a picture or a table needs of the prior and the payoff."""

    outline: Array  # the region to draw
    beliefs: bool  # whether a mean is a belief over categories
    curve: Array | None  # rows (mean, Φ), where the means lie on a line
    atoms: Array | None  # rows (state, mass), where they are few
    draws: Array | None  # some states, for a projection

    def without_data(self) -> "Backdrop":
        """For a file, which must not hold the user's table. The corners of a simplex may stay."""
        if self.atoms is not None and len(self.atoms) > self.outline.shape[1] + 1:
            return self._replace(atoms=None, draws=None)
        return self._replace(draws=None)

    def write(self) -> Document:
        return self._asdict()

    @classmethod
    def read(cls, saved: Section) -> "Backdrop":
        return cls(
            saved.array("outline", None, saved.dim),
            saved.typed("beliefs", bool),
            saved.optional_array("curve", None, saved.dim + 1),
            saved.optional_array("atoms", None, saved.dim + 1),
            saved.optional_array("draws", None, saved.dim),
        )
