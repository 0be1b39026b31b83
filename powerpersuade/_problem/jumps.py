"""Probe a payoff for jumps, at which a climb stops short of the peak, or never starts."""

import math
from typing import Any

import numpy as np
from torch import Tensor

from .._geometry.space import Space
from .._inputs import Array
from .interception import intercepted
from .objective import Objective, scatter

CHORDS, PIECES = 128, 16  # in all some 13000 means, a twentieth of a grid in 2-D
WIDE_ZOOMS, NARROW_ZOOMS = 4, 2  # a rise that survives the last two is over 6e-8 of a chord
ENDS = 1e-3  # of a chord are left out, since a root or an entropy is steep at a face
LEAST_JUMP = 1e-6  # of the payoff's spread: a lower one is within any tolerance
SINGLE_ROUNDING = 5e-7  # relative: the steps that float32 leaves inside a payoff
MOST_ROUNDING = 1e-3  # of the spread: a higher step counts, however large the payoff
BRANCH_PROBES, BRANCH_ENTRIES = 4096, 2**19  # means, and their coordinates, in one call
MOST_BRANCHES = 32  # decisions that are forced, each in a call of its own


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
    far = _far_states(space, CHORDS // 2, np.random.default_rng(0))
    probes = objective.states(objective.probes)
    highest = np.resize(np.argsort(-objective.probe_values), CHORDS // 2)
    starts = probes[np.append(np.arange(CHORDS // 2) % len(probes), highest)]
    ends = np.vstack([far, np.broadcast_to(space.frame.centre, far.shape)])
    return starts + ENDS * (ends - starts), ends + ENDS * (starts - ends)


def _far_states(space: Space, count: int, rng: np.random.Generator) -> Array:
    """Rare atoms count like any."""
    if space.atomic:
        return space.atoms.states[np.resize(rng.permutation(space.atoms.size), count)]
    return space.law.draw(count, rng)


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


def has_hidden_prize(objective: Objective) -> bool:
    """Whether the payoff has a branch that no probe takes, and that would pay more.

    In many dimensions, an action that takes a finely balanced belief is met by no probe.
    """
    space = objective.space
    rng = np.random.default_rng(0)
    count = min(BRANCH_PROBES, BRANCH_ENTRIES // space.dim) | 1  # odd, unlike most tables' sides
    means = objective.states(scatter(space, count, rng))
    far = _far_states(space, count // 4, rng)
    means[: len(far)] = far
    survey = _Branches(count)
    values = intercepted(objective.caller, means, survey)
    if values is None:
        return False
    for number in survey.untaken[:MOST_BRANCHES]:
        forced = intercepted(objective.caller, means, _Branches(count, number))
        if forced is not None and (forced > values + LEAST_JUMP * objective.scale).any():
            return True
    return False


class _Branches:
    """A hook that numbers a payoff's decisions. It sends the `forced` one where none went."""

    def __init__(self, count: int, forced: int | None = None) -> None:
        self.count = count
        self.forced = forced
        self.number = 0
        self.untaken: list[int] = []

    def __call__(self, name: str, argument: Any, result: Any) -> Any:
        if name in ("max", "min") and isinstance(result, tuple):  # the values, and their places
            return type(result)((result[0], self("argmax", argument, result[1])))
        shape = tuple(getattr(result, "shape", ()))
        is_choice = name in ("argmax", "argmin") and math.prod(shape) == self.count
        is_test = str(getattr(result, "dtype", "")).endswith("bool") and self.count in shape
        if not (is_choice or is_test):
            return result
        self.number += 1
        outcomes = result.cpu().numpy() if isinstance(result, Tensor) else result
        if is_choice:
            other = self._other_choices(outcomes, math.prod(argument.shape) // self.count)
        else:
            axis = shape.index(self.count)
            other = outcomes ^ (
                outcomes.all(axis, keepdims=True) | ~outcomes.any(axis, keepdims=True)
            )
        if (other != outcomes).any():
            self.untaken.append(self.number)
        if self.number != self.forced:
            return result
        return result.new_tensor(other) if isinstance(result, Tensor) else other

    def _other_choices(self, chosen: Array, options: int) -> Array:
        never = np.setdiff1d(np.arange(options), chosen)
        return np.resize(never, chosen.shape) if len(never) else chosen
