"""A policy on atoms, given as a table of the probability of each signal in each state."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._geometry.space import Space
from ..._inputs import Array
from ..._numbers import EMPTY, ROUNDING, TINY
from ..._planes import envelope, group_moments, lift
from ..._transport.matching import DECISIVE, matching_planes
from .base import Appraisal, ArrayPayoff, Policy
from .diagram import Diagram
from .pooling import MOMENT_ROUNDING, beliefs_under

NEVER = -800.0  # a logit whose probability is exactly 0 in float64
SHARPEST = 1e-5  # the least ε at which to start, as a share of the scores' range
BELIEF_ROUNDING = 1e-10  # relative: what rounding leaves in a share, beside logits of NEVER
FEW_CORNERS = 64  # are enough to tell how far apart to put the sites


@dataclass(frozen=True, eq=False)
class Table(Policy):
    """It is applied through a diagram whose signals have the table's masses and means.

    A mean often sits on a tie, which the diagram can match only to rounding. So the table's own
    `means` count, wherever the diagram does match them that closely.
    """

    diagram: Diagram
    means: Array
    advice: Array | None = None

    @classmethod
    def of_shares(
        cls,
        space: Space,
        shares: Array,
        guide: Array | None = None,
        advice: Array | None = None,
        poll: Callable[[], None] = lambda: None,
    ) -> "Table":
        """`shares` is (atoms, n).

        `guide` has a plane of z for each signal, which is highest wherever the signal is sent.
        `poll` is called now and then, and may raise.
        """
        atoms = space.atoms
        shares = shares.clip(0)
        shares /= shares.sum(1, keepdims=True)
        used = atoms.masses @ shares > 0
        shares = shares[:, used]
        joint = shares * atoms.masses[:, None]
        if shares.shape[1] == 1:
            diagram = Diagram.silent(space)
        elif atoms.size <= space.dim + 1:
            diagram = _through_corners(space, shares)
        else:
            diagram = _matching(space, joint, None if guide is None else guide[used], poll)
        means = means_under(joint.T, space)
        return cls(diagram, means, None if advice is None else advice[used])

    def may_tie(self, space: Space) -> bool:
        return not (self.is_random or space.is_simplex)

    def select(self, rows: Array) -> "Table":
        advice = None if self.advice is None else self.advice[rows]
        return Table(self.diagram.select(rows), self.means[rows], advice)

    def measure(self, space: Space, payoff: ArrayPayoff) -> Appraisal:
        if space.is_simplex:  # every digit of a rare state's belief counts, and so does any signal
            used, masses, means = self.diagram.beliefs(space, least_mass=0.0)
            allowed = BELIEF_ROUNDING * self.means[used]
        else:
            used, masses, means, *_ = self.diagram.measure(space, payoff)
            allowed = rounding_in_means(space, masses, means)
        intended = self.means[used]
        matched = (np.abs(means - intended) <= allowed).all(1)
        means = np.where(matched[:, None], intended, means)
        return Appraisal(used, masses, means, payoff(means))


def rounding_in_means(space: Space, masses: Array, means: Array) -> Array:
    """By how much a softmax on atoms may miss the means that it was matched to."""
    rounding = MOMENT_ROUNDING * (space.law.high - space.law.low)
    return (rounding + ROUNDING * np.abs(means)) / masses[:, None]


def means_under(joint: Array, space: Space) -> Array:
    """What cancels to rounding is exactly 0, since a tie at 0 has no digits to spare."""
    if space.is_simplex:
        return beliefs_under(joint, space)
    states = space.atoms.states
    sums = joint @ states
    return sums * (np.abs(sums) > EMPTY * (joint @ np.abs(states))) / joint.sum(1, keepdims=True)


def _matching(space: Space, joint: Array, guide: Array | None, poll: Callable[[], None]) -> Diagram:
    """The softmax with these moments, or its partition if that has them too."""
    masses = space.atoms.masses
    points = space.frame.inward(space.atoms.states)
    target = joint.T @ lift(points)
    start = np.zeros_like(target) if guide is None else _sharpened(guide, points)
    logits = matching_planes(lift(points), masses, target, start, poll)
    hard = group_moments(points, masses, envelope(logits, points)[1], len(logits))
    eps = 1.0 if np.abs(hard - target).max() > EMPTY else 0.0
    return Diagram.of_planes(space, logits, eps, target)


def _sharpened(guide: Array, points: Array) -> Array:
    scores = lift(points) @ guide.T
    behind = scores.max(1, keepdims=True) - scores
    if behind.max() <= ROUNDING * np.abs(scores).max():
        return np.zeros_like(guide)
    return guide * DECISIVE / behind[behind > SHARPEST * behind.max()].min()


def _through_corners(space: Space, shares: Array) -> Diagram:
    """On the corners of a simplex, any table of logits is affine."""
    states = space.atoms.states
    is_partition = np.count_nonzero(shares) == len(shares)
    logits = shares if is_partition else np.where(shares > 0, np.log(shares + TINY), NEVER)
    centre = states.mean(0)
    level = logits.mean(0)
    slopes = _slopes_through(space, centre, logits - level)
    factor = 2 * np.linalg.norm(states[:FEW_CORNERS] - centre, axis=1).max()
    factor /= max(np.linalg.norm(slopes, axis=1).max(), 1 / factor)
    sites = centre + factor / 2 * slopes
    weights = factor * level + np.square(sites - centre).sum(1)
    return Diagram(sites, weights, 0.0 if is_partition else float(factor), centre)


def _slopes_through(space: Space, centre: Array, heights: Array) -> Array:
    """Of the planes of y − centre that have these heights, (atoms, n), whose mean is 0."""
    states = space.atoms.states
    if space.corners is not None:
        slopes = np.zeros((len(centre), heights.shape[1]))
        slopes[space.corners] = heights
        return np.ascontiguousarray(slopes.T)
    units = np.where(np.ptp(states, axis=0) > 0, np.ptp(states, axis=0), 1)
    return np.linalg.lstsq((states - centre) / units, heights)[0].T / units
