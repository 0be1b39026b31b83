"""A policy on atoms, given as a table of the probability of each signal in each state."""

from dataclasses import dataclass

import numpy as np

from ..._geometry.space import Space
from ..._inputs import Array
from ..._numbers import EMPTY, ROUNDING, TINY
from ..._planes import envelope, group_moments, lift
from ..._transport.matching import matching_planes
from .base import Appraisal, ArrayPayoff, Policy
from .diagram import Diagram
from .pooling import MOMENT_ROUNDING

NEVER = -800.0  # a logit whose probability is exactly 0 in float64
SHARPEST = 1e-5  # the least ε at which to start, as a share of the scores' range
DECISIVE = 40.0  # a lead in logits that leaves the rival less than rounding


@dataclass(frozen=True, eq=False)
class Table(Policy):
    """It is applied through a diagram whose signals have the table's masses and means.

    A mean often sits on a tie, which the diagram can match only to rounding. So the table's own
    `means` count, wherever the diagram does match them that closely.
    """

    diagram: Diagram
    means: Array

    @classmethod
    def of_shares(cls, space: Space, shares: Array, guide: Array | None = None) -> "Table":
        """`shares` is (atoms, n).

        `guide` has a plane of z for each signal, which is highest wherever the signal is sent.
        """
        atoms = space.atoms
        shares = shares.clip(0) / shares.clip(0).sum(1, keepdims=True)
        used = atoms.masses @ shares > 0
        shares = shares[:, used]
        joint = shares * atoms.masses[:, None]
        means = means_under(joint.T, atoms.states)
        if shares.shape[1] == 1:
            return cls(Diagram.silent(space), means)
        if atoms.size <= space.dim + 1:
            return cls(_through_corners(space, shares), means)
        return cls(_matching(space, joint, None if guide is None else guide[used]), means)

    def select(self, rows: Array) -> "Table":
        return Table(self.diagram.select(rows), self.means[rows])

    def measure(self, space: Space, payoff: ArrayPayoff) -> Appraisal:
        appraisal = self.diagram.measure(space, payoff)
        intended = self.means[appraisal.used]
        missed = appraisal.masses[:, None] * np.abs(appraisal.means - intended)
        rounding = MOMENT_ROUNDING * (space.law.high - space.law.low)
        matched = (missed <= rounding + ROUNDING * np.abs(appraisal.means)).all(1)
        means = np.where(matched[:, None], intended, appraisal.means)
        return appraisal._replace(means=means, payoffs=payoff(means))


def means_under(joint: Array, states: Array) -> Array:
    """What cancels to rounding is exactly 0, since a tie at 0 has no digits to spare."""
    sums = joint @ states
    return sums * (np.abs(sums) > EMPTY * (joint @ np.abs(states))) / joint.sum(1, keepdims=True)


def _matching(space: Space, joint: Array, guide: Array | None) -> Diagram:
    """The softmax with these moments, or its partition if that has them too."""
    masses = space.atoms.masses
    points = space.frame.inward(space.atoms.states)
    target = joint.T @ lift(points)
    start = np.zeros_like(target) if guide is None else _sharpened(guide, points)
    logits = matching_planes(lift(points), masses, target, start)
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
    is_partition = bool((shares.max(1) == 1).all())
    logits = shares if is_partition else np.where(shares > 0, np.log(shares + TINY), NEVER)
    centre = states.mean(0)
    units = np.where(np.ptp(states, axis=0) > 0, np.ptp(states, axis=0), 1)
    level = logits.mean(0)
    slopes = np.linalg.lstsq((states - centre) / units, logits - level)[0].T / units
    factor = 2 * np.linalg.norm(states - centre, axis=1).max()
    factor /= max(np.linalg.norm(slopes, axis=1).max(), 1 / factor)
    sites = centre + factor / 2 * slopes
    weights = factor * level + np.square(sites - centre).sum(1)
    return Diagram(sites, weights, 0.0 if is_partition else float(factor), centre)
