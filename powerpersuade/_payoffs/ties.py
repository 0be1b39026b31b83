"""The one rule for when a receiver is indifferent, and so for what she may do at a mean.

- Two entries of her table that are within four roundings of each other are the same number.
- With what is left of u_a − u_b, she may take a unless it is behind some b by more than 1e-10 of
  the terms of that difference. That is for the mean, which is a sum and carries its rounding.

A bound is for means without rounding. It allows instead for the rounding of the table: `leeway`.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from .._inputs import Array, is_traced
from .._numbers import ULP

ENTRY_ROUNDING = 2 * ULP  # relative: what a few operations leave in each of two entries
SINGLE_TIE, DOUBLE_TIE = 2e-7, 1e-10  # relative, for a mean in float32 and in float64
MOST_LEEWAY = DOUBLE_TIE / 10  # of a difference: a large constant in both entries does not widen it
SHORT_BITS = 40  # rounding leaves one float in 8192 this short, so such a number was meant
ALL_PAIRS = 2**15  # so few terms are quicker to compare all at once than to shortlist
TRACED_RIVALS = 3  # under vmap or compile, the leaders stand in for a list of unknown length
CHUNK_TERMS = 2**17  # stay in the cache


def differences(own: Any, rival: Any) -> Any:
    """own − rival, and 0 where they are the same but for rounding. For arrays or tensors."""
    gaps = own - rival
    return gaps * (abs(gaps) > ENTRY_ROUNDING * abs(own) + ENTRY_ROUNDING * abs(rival))


def centred(receiver: Array) -> Array:
    """The same choices, with each column taken from its smallest entry.

    A constant that all actions share goes, and a huge entry costs no other its digits.
    """
    return differences(receiver, np.take_along_axis(receiver, np.abs(receiver).argmin(0)[None], 0))


def is_short(numbers: Array) -> Array:
    """Whether each is free of rounding, as a whole number or 0.375 is, and 0.1 is not."""
    last_bits = np.asarray(numbers, dtype=float).view(np.int64) & (2 ** (53 - SHORT_BITS) - 1)
    return (last_bits == 0) | ((np.rint(numbers) == numbers) & (np.abs(numbers) < 1 / ULP))


def leeway(own: Array, rival: Array, exact_states: Array) -> Array:
    """By how much each of the `differences` may be short of what was meant.

    `exact_states` says for each column whether the states that it multiplies are free of rounding.
    """
    sizes = [np.abs(side) * ~(is_short(side) & exact_states) for side in (own, rival)]
    rounding = 2 * ENTRY_ROUNDING * (sizes[0] + sizes[1])
    return np.minimum(rounding, MOST_LEEWAY * np.abs(differences(own, rival)))


class Replies:
    """What one receiver may do at lifted means, (k, d + 1). `planes` are her utilities."""

    def __init__(self, planes: Tensor, tie: float = DOUBLE_TIE) -> None:
        self.planes = planes
        self.tie = tie
        self._screen: tuple[Tensor, Tensor] | None = None

    def favourites(self, points: Tensor, gains: Tensor) -> Tensor:
        """Of the actions that she may take, the first that gains most. `gains` is (k, actions)."""
        if points.numel() * len(self.planes) ** 2 <= ALL_PAIRS:
            return self._favourites_against(self.planes, points, gains)
        shortlist, surely = self._shortlist(points)
        if is_traced():
            leaders = surely.topk(min(TRACED_RIVALS, len(self.planes))).indices
            return self._favourites_against(self.planes[leaders][:, None], points, gains)
        chosen = surely.argmax(1)
        doubtful = (shortlist.sum(1) > 1).nonzero()[:, 0]
        left = torch.where(shortlist[doubtful], gains[doubtful], -torch.inf)
        while len(doubtful):
            best_gains, tried = left.max(1)
            is_allowed = self._is_unbeaten(points[doubtful], tried, shortlist[doubtful])
            chosen[doubtful[is_allowed]] = tried[is_allowed]
            go_on = ~is_allowed & (best_gains > -torch.inf)
            left = left.scatter(1, tried[:, None], -torch.inf)[go_on]
            doubtful = doubtful[go_on]
        return chosen

    def may_take(self, points: Tensor, actions: Tensor) -> Tensor:
        """Whether she may take each action at its mean, (k,)."""
        shortlist, _ = self._shortlist(points)
        is_listed = shortlist.gather(1, actions[:, None])[:, 0]
        return is_listed & self._is_unbeaten(points, actions, shortlist)

    def _is_behind(self, points: Tensor, own: Tensor, rival: Tensor) -> Tensor:
        terms = points * differences(own, rival)
        return terms.sum(-1) < -self.tie * terms.abs().sum(-1)

    def _favourites_against(self, rivals: Tensor, points: Tensor, gains: Tensor) -> Tensor:
        defeats = self._is_behind(points[:, None, None], self.planes[:, None], rivals).sum(-1)
        fewest = defeats == defeats.amin(1, keepdim=True)  # none, unless rounding has made a cycle
        return torch.where(fewest, gains, -torch.inf).argmax(1)

    def _shortlist(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """The actions that are not plainly behind, and the least each may pay: (k, actions)."""
        if self._screen is None:
            sizes = self.planes.abs()
            planes = self.planes - self.planes.gather(0, sizes.min(0, keepdim=True).indices)
            errors = torch.add(2 * ENTRY_ROUNDING * sizes, planes.abs(), alpha=2 * self.tie)
            self._screen = planes, errors
        utilities = points @ self._screen[0].T
        doubts = points.abs() @ self._screen[1].T
        surely = utilities - doubts
        return utilities + doubts >= surely.amax(1, keepdim=True), surely

    def _is_unbeaten(self, points: Tensor, actions: Tensor, rivals: Tensor) -> Tensor:
        """`rivals` is (k, actions), and marks those to compare with."""
        pairs = rivals.scatter(1, actions[:, None], False).nonzero()
        is_unbeaten = torch.ones_like(actions, dtype=torch.bool)
        # A belief over many categories often has few coordinates that are not 0.
        width = int(points.count_nonzero(1).max()) if len(pairs) else 1
        axes = points.abs().topk(width).indices
        coordinates = points.gather(1, axes)
        own = self.planes[actions[:, None], axes]
        for part in pairs.split(max(1, CHUNK_TERMS // width)):
            rows, others = part.T
            rival = self.planes[others[:, None], axes[rows]]
            is_behind = self._is_behind(coordinates[rows], own[rows], rival)
            is_unbeaten[rows[is_behind]] = False
        return is_unbeaten
