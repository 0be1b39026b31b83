"""The linear algebra of a step among joint laws of action and state, (actions, states)."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import torch

from ..._inputs import Array
from ..._numbers import TINY, ULP
from ..._planes import product

CENTRING_POWER = 3  # Mehrotra's: a step aims at the gap that a bold one would leave, so much cubed
TO_THE_EDGE = 0.99  # of the way to where a variable would reach 0
RIDGE = 4 * ULP  # on a unit diagonal, for rows that repeat each other


class Rows(NamedTuple):
    """Linear forms, each in the joint law of one action."""

    entries: Array  # (r, states)
    owners: Array  # (r,)

    def at(self, joint: Array) -> Array:
        return np.vecdot(self.entries, joint[self.owners])

    def sizes_at(self, joint: Array) -> Array:
        """Of the terms that `at` sums."""
        return np.vecdot(np.abs(self.entries), joint[self.owners])

    def weighted(self, weights: Array, actions: int) -> Array:
        """For each action, the sum of its rows times their weights."""
        return product((self.owners == np.arange(actions)[:, None]) * weights, self.entries)

    def select(self, kept: Array) -> "Rows":
        return Rows(self.entries[kept], self.owners[kept])

    def joined(self, other: "Rows") -> "Rows":
        return Rows(np.vstack([self.entries, other.entries]), np.append(self.owners, other.owners))


class Move(NamedTuple):
    joint: Array
    forces: Array  # on each row
    prices: Array  # of each state


class System:
    """Finds a `Move` with these three properties, by a dense system in the forces alone.

        joint = ease · (push + Σ forces · rows − prices)
        rows · joint + softness · forces = wanted
        Σ over actions of joint = unplaced

    `ease` spans twenty orders of magnitude near an optimum. So each state's numbers are taken
    relative to those of its easiest action, and nothing large cancels.
    """

    def __init__(self, ease: Array, rows: Rows, softness: Array) -> None:
        self.ease = ease
        self.rows = rows
        self.totals = ease.sum(0)
        self.leaders = ease.argmax(0), np.arange(ease.shape[1])
        others = ease.copy()
        others[self.leaders] = 0
        rivals = self.totals - ease
        rivals[self.leaders] = others.sum(0)

        eased = rows.entries * ease[rows.owners] / self.totals
        across = -product(eased, (eased * self.totals).T)
        within = product(eased * rivals[rows.owners], rows.entries.T)
        matrix = np.where(rows.owners[:, None] == rows.owners, within, across)
        matrix[np.diag_indices(len(matrix))] += softness
        self.units = 1 / np.sqrt(np.maximum(np.abs(matrix.diagonal()), within.diagonal()) + TINY)
        matrix *= self.units * self.units[:, None]
        matrix[np.diag_indices(len(matrix))] += RIDGE * np.sign(softness)
        self.factors = torch.linalg.lu_factor_ex(torch.from_numpy(matrix))[:2]

    def solve(self, push: Array, wanted: Array, unplaced: Array) -> Move:
        unforced = self._placed(push, unplaced)[0]
        side = torch.from_numpy((wanted - self.rows.at(unforced)) * self.units)
        forces = torch.linalg.lu_solve(*self.factors, side[:, None])[:, 0].numpy() * self.units
        joint, prices = self._placed(push + self.rows.weighted(forces, len(push)), unplaced)
        return Move(joint, forces, prices)

    def _placed(self, push: Array, unplaced: Array) -> tuple[Array, Array]:
        lead = push[self.leaders]
        relative = push - lead
        level = ((self.ease * relative).sum(0) - unplaced) / self.totals
        return self.ease * (relative - level), lead + level


def longest_step(
    values: Iterable[Array], changes: Iterable[Array], *, to_the_edge: bool = False
) -> float:
    """Up to 1, such that all of these stay positive."""
    pairs = zip(values, changes, strict=True)
    steepest = max(float((-change / value).max(initial=0)) for value, change in pairs)
    room = 1.0 if to_the_edge else TO_THE_EDGE
    return room / max(steepest, room)
