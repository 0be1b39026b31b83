"""Random directions in which a posterior mean can move either way, and stay a possible one."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch

from ..._inputs import Array
from ..._numbers import NEGLIGIBLE, TINY
from ..._planes import axes_of
from ..context import Backdrop
from ..policies.base import Policy

LONGEST = 0.05  # of a move: no longer step is taken along it
BOX_SHARE = 0.5  # of the box's sides: how long a move is where nothing else is known


class Moves(NamedTuple):
    """For each of these means. A move is about as long as the states behind the mean are apart."""

    means: Array
    backdrop: Backdrop
    policy: Policy | None  # if the means are those of its signals

    def draw(self, rows: Array, count: int) -> Array:
        """(rows, count, d)."""
        rng = np.random.default_rng(0)
        shape = count, self.means.shape[1]
        pulls = rng.uniform(0.5, 1, shape) * rng.choice([-1, 1], shape)
        return self._kind()(rows, pulls)

    def _kind(self) -> Callable[[Array, Array], Array]:
        if self.backdrop.beliefs:
            return self._of_beliefs
        if self.backdrop.atoms is not None and self.policy is not None:
            return self._among_atoms
        return self._in_a_box

    def _of_beliefs(self, rows: Array, pulls: Array) -> Array:
        """A state that is ruled out stays so."""
        beliefs = self.means[rows, None]
        tilts = (pulls - np.vecdot(beliefs, pulls)[..., None]) * (beliefs > 0)
        return beliefs * tilts / np.maximum(np.abs(tilts).max(-1, keepdims=True), NEGLIGIBLE)

    def _among_atoms(self, rows: Array, pulls: Array) -> Array:
        """More weight goes to the signal's own atoms on one side of its mean."""
        assert self.backdrop.atoms is not None and self.policy
        states, masses = self.backdrop.atoms[:, :-1], self.backdrop.atoms[:, -1]
        shares = self.policy.assign(torch.from_numpy(states)).numpy()
        moves = []
        for row in rows:
            weights = shares[:, row] * masses
            apart = states - self.means[row]
            sides = np.sign(pulls @ (apart / (np.ptp(states, axis=0) + TINY)).T)
            moves.append(sides * weights / weights.sum() @ apart)
        return np.array(moves)

    def _in_a_box(self, rows: Array, pulls: Array) -> Array:
        low, high = self.backdrop.outline.min(0), self.backdrop.outline.max(0)
        room = np.minimum(np.abs(self.means[rows] - low), np.abs(high - self.means[rows]))
        moves = pulls * np.minimum(BOX_SHARE * (high - low), room / LONGEST)[:, None]
        if self.backdrop.draws is not None:  # the states may lie in a plane, as shares do
            sides = high - low
            axes = axes_of(self.backdrop.draws / sides, NEGLIGIBLE)
            return (moves / sides) @ axes.T @ axes * sides
        if len(self.backdrop.outline) > 2:
            return moves * self._share_in_polygon(self.means[rows], moves)[..., None]
        return moves

    def _share_in_polygon(self, means: Array, moves: Array) -> Array:
        corners = self.backdrop.outline
        normals = (np.roll(corners, -1, axis=0) - corners)[:, ::-1] * [1, -1]
        rooms = np.abs(means @ normals.T - np.vecdot(corners, normals))[:, None]
        return (rooms / (LONGEST * np.abs(moves @ normals.T) + rooms + TINY)).min(-1)
