"""What a solution remembers of its problem and its search, to show itself without either."""

from typing import NamedTuple

import numpy as np

from .._geometry.space import DRAWN_STATES, Space
from .._inputs import Array, Names
from .saving.section import Document, Section

BODY = 0.05, 0.95  # quantiles. The bulk is twice as wide, which takes in 99.9% of a normal
LIGHT = 0.01  # a signal with less mass may lie outside the picture
MARGIN = 0.25  # round a mean, as a share of half the body's width
WORTH_CUTTING = 0.6  # of a box's width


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
    bulk: Array | None = None  # two corners of the box to draw, if tails would set the outline

    @classmethod
    def of_space(
        cls, space: Space, means: Array | None = None, masses: Array | None = None
    ) -> "Backdrop":
        """With no curve. The bulk takes in these means of a policy, unless they are light."""
        outline = space.outline()
        has_few_atoms = space.atomic and space.atoms.size <= DRAWN_STATES
        atoms = space.atoms.rows() if has_few_atoms else None
        bulk = None
        if space.dim and outline.shape[1] <= 2 and not space.is_simplex:
            states = space.law.draw(DRAWN_STATES, np.random.default_rng(0))
            bulk = bulk_of(states, np.stack([outline.min(0), outline.max(0)]), means, masses)
        return cls(outline, space.is_simplex, None, atoms, space.examples(), bulk)

    @property
    def view(self) -> Array:
        """Two corners of the box to draw."""
        if self.bulk is not None:
            return self.bulk
        return np.stack([self.outline.min(0), self.outline.max(0)])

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
            saved.optional_array("bulk", 2, saved.dim) if "bulk" in saved.content else None,
        )


def bulk_of(states: Array, box: Array, means: Array | None, masses: Array | None) -> Array | None:
    """The part of a box that holds most of these states. None if that is most of the box."""
    low, high = np.quantile(states, BODY, axis=0)
    reach = (high - low) / 2
    bulk = np.stack([low - reach, high + reach])
    if means is not None and masses is not None:
        shown = means[(masses >= LIGHT) & np.isfinite(means[:, 0])]
        corners = np.vstack([bulk, shown - MARGIN * reach, shown + MARGIN * reach])
        bulk = np.stack([corners.min(0), corners.max(0)])
    bulk = bulk.clip(*box)
    is_cut = (reach > 0) & (np.ptp(bulk, axis=0) < WORTH_CUTTING * np.ptp(box, axis=0))
    return np.where(is_cut, bulk, box) if is_cut.any() else None
