"""Probe a payoff for jumps, at which a climb stops short of the peak."""

import numpy as np

from .._inputs import Array
from .objective import Objective

CHORDS, PIECES = 128, 16
WIDE_ZOOMS, NARROW_ZOOMS = 4, 2  # a rise that survives the last two is over 6e-8 of a chord
ENDS = 1e-3  # of a chord are left out, since a root or an entropy is steep at a face
LEAST_JUMP = 1e-6  # of the payoff's spread: a lower one is within any tolerance
SINGLE_ROUNDING = 5e-7  # relative: the steps that float32 leaves inside a payoff
MOST_ROUNDING = 1e-3  # of the spread: a higher step counts, however large the payoff


def has_jumps(objective: Objective) -> bool:
    starts, ends = _chords(objective)
    for _ in range(WIDE_ZOOMS):
        starts, ends, wide = _most_abrupt(objective, starts, ends)
    for _ in range(NARROW_ZOOMS):
        starts, ends, narrow = _most_abrupt(objective, starts, ends)
    rounding = SINGLE_ROUNDING * np.abs(objective.finite_at(starts))
    least = LEAST_JUMP * objective.scale + np.minimum(rounding, MOST_ROUNDING * objective.scale)
    return bool((narrow > np.maximum(wide / 2, least)).any())


def _chords(objective: Objective) -> tuple[Array, Array]:
    """From probes to far states, and from the probes that pay most to the prior's mean."""
    space = objective.space
    rng = np.random.default_rng(0)
    far = space.law.draw(CHORDS // 2, rng)
    if space.atomic:  # rare atoms count like any
        far = space.atoms.states[np.resize(rng.permutation(space.atoms.size), CHORDS // 2)]
    probes = objective.states(objective.probes)
    highest = np.resize(np.argsort(-objective.probe_values), CHORDS // 2)
    starts = probes[np.append(np.arange(CHORDS // 2) % len(probes), highest)]
    ends = np.vstack([far, np.broadcast_to(space.frame.centre, far.shape)])
    return starts + ENDS * (ends - starts), ends + ENDS * (starts - ends)


def _most_abrupt(objective: Objective, starts: Array, ends: Array) -> tuple[Array, Array, Array]:
    """Of each chord, the piece whose rise differs most from its neighbours', and by how much."""
    points = np.linspace(starts, ends, PIECES + 1, axis=1)  # (chords, pieces + 1, d)
    values = objective.finite_at(points.reshape(-1, starts.shape[1])).reshape(len(starts), -1)
    rises = np.diff(values)
    padded = np.pad(rises, ((0, 0), (1, 1)), mode="reflect")
    surprises = np.minimum(np.abs(rises - padded[:, :-2]), np.abs(rises - padded[:, 2:]))
    surprises[:, [0, -1]] = (surprises[:, [0, -1]] - surprises[:, [1, -2]]).clip(0)
    chords, pieces = np.arange(len(starts)), surprises.argmax(1)
    return points[chords, pieces], points[chords, pieces + 1], surprises[chords, pieces]
