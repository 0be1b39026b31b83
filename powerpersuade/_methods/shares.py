"""Policies on atoms, as tables of the probability of each signal in each state."""

from collections.abc import Callable

import numpy as np

from .._geometry.space import Space
from .._inputs import Array
from .._numbers import EMPTY, ROUNDING, TINY
from .._planes import envelope, group_moments, lift
from .._problem.appraisal import rule_of, silence
from .._problem.problem import Proposal
from .._solution.rule import Rule
from .._transport.matching import matching_planes

NEVER = -800.0  # a logit whose probability is exactly 0 in float64
SHARPEST = 1e-5  # the least ε at which to start, as a share of the scores' range


def proposal_of(space: Space, shares: Array, guide: Array | None = None) -> Proposal:
    """A diagram whose signals have the masses and means that `shares`, (atoms, n), gives them.

    `guide` has a plane of z for each signal that is highest wherever the signal is sent.
    """
    atoms = space.atoms
    shares = shares.clip(0) / shares.clip(0).sum(1, keepdims=True)
    used = atoms.masses @ shares > 0
    shares, guide = shares[:, used], None if guide is None else guide[used]
    joint = shares * atoms.masses[:, None]
    means = means_under(joint.T, atoms.states)
    if shares.shape[1] == 1:
        return Proposal(silence(space), means)
    if atoms.size <= space.dim + 1:
        return Proposal(_through_corners(space, shares), means)
    points = space.frame.inward(atoms.states)
    target = joint.T @ lift(points)
    start = np.zeros_like(target) if guide is None else _sharpened(guide, points)
    logits = matching_planes(lift(points), atoms.masses, target, start)
    hard = group_moments(points, atoms.masses, envelope(logits, points)[1], len(logits))
    return Proposal(
        rule_of(space, logits, float(np.abs(hard - target).max() > EMPTY), target), means
    )


def means_under(joint: Array, states: Array) -> Array:
    """What cancels to rounding is exactly 0, since a tie at 0 has no digits to spare."""
    sums = joint @ states
    return sums * (np.abs(sums) > EMPTY * (joint @ np.abs(states))) / joint.sum(1, keepdims=True)


def _sharpened(guide: Array, points: Array) -> Array:
    scores = lift(points) @ guide.T
    behind = scores.max(1, keepdims=True) - scores
    clear = behind[behind > SHARPEST * behind.max()]
    return guide * 40 / clear.min() if behind.max() > ROUNDING * np.abs(scores).max() else 0 * guide


def _through_corners(space: Space, shares: Array) -> Rule:
    """On the corners of a simplex, any table of logits is affine."""
    states = space.atoms.states
    partition = bool((shares.max(1) == 1).all())
    logits = shares if partition else np.where(shares > 0, np.log(shares + TINY), NEVER)
    centre, units = states.mean(0), np.where(np.ptp(states, axis=0) > 0, np.ptp(states, axis=0), 1)
    level = logits.mean(0)
    slopes = np.linalg.lstsq((states - centre) / units, logits - level)[0].T / units
    factor = 2 * np.linalg.norm(states - centre, axis=1).max()
    factor /= max(np.linalg.norm(slopes, axis=1).max(), 1 / factor)
    sites = centre + factor / 2 * slopes
    weights = factor * level + np.square(sites - centre).sum(1)
    return Rule(sites, weights, 0.0 if partition else float(factor), centre)


def merged(
    joint: Array, earned: Callable[[Array], Array], most_loss: float, most: float = np.inf
) -> Array:
    """Join signals, cheapest first, while that loses little or there are more than `most`.

    `joint` is (n, atoms), and `earned` gives m Φ(b) for each such row.
    """
    while len(joint) > 1:
        first, second = np.triu_indices(len(joint), 1)
        own = earned(joint)
        losses = own[first] + own[second] - earned(joint[first] + joint[second])
        free, kept, joint = np.ones(len(joint), bool), np.ones(len(joint), bool), joint.copy()
        for pair in np.argsort(losses):
            both = [first[pair], second[pair]]
            if losses[pair] > most_loss and (kept.sum() <= most or not kept.all()):
                break
            if free[both].all():
                joint[both[0]] += joint[both[1]]
                free[both], kept[both[1]] = False, False
        if kept.all():
            break
        joint = joint[kept]
    return joint
