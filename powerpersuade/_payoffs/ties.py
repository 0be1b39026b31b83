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

from .._inputs import Array
from .._numbers import ULP

ENTRY_ROUNDING = 2 * ULP  # relative: what a few operations leave in each of two entries
SINGLE_TIE, DOUBLE_TIE = 2e-7, 1e-10  # relative, for a mean in float32 and in float64
MOST_LEEWAY = DOUBLE_TIE / 10  # of a difference: a large constant in both entries does not widen it
SHORT_BITS = 40  # rounding leaves one float in 8192 this short, so such a number was meant
ALL_PAIRS = 2**15  # so few terms are quicker to compare all at once than to shortlist
CHUNK_TERMS = 2**20
SPARSE_SHARE = 0.01  # of the coordinates: with fewer that are not 0, a sparse product is quicker


def differences(own: Any, rival: Any) -> Any:
    """own − rival, and 0 where they are the same but for rounding. For arrays or tensors."""
    gaps = own - rival
    return gaps * (abs(gaps) > ENTRY_ROUNDING * abs(own) + ENTRY_ROUNDING * abs(rival))


def centred(receiver: Any) -> Any:
    """The same choices, with each column taken from its smallest entry. For arrays or tensors.

    A constant that all actions share goes, and a huge entry costs no other its digits.
    """
    columns = np.arange(receiver.shape[1])
    return differences(receiver, receiver[abs(receiver).argmin(0), columns])


def is_short(numbers: Array) -> Array:
    """Whether each is free of rounding, as a whole number or 0.375 is, and 0.1 is not."""
    has_few_bits = np.ldexp(np.frexp(numbers)[0], SHORT_BITS) % 1 == 0
    return has_few_bits | ((numbers % 1 == 0) & (np.abs(numbers) < 1 / ULP))


def leeway(own: Array, rival: Array, exact_states: Array) -> Array:
    """By how much each of the `differences` may be short of what was meant.

    `exact_states` says for each column whether the states that it multiplies are free of rounding.
    """
    sizes = [np.abs(side) * ~(is_short(side) & exact_states) for side in (own, rival)]
    rounding = 2 * ENTRY_ROUNDING * (sizes[0] + sizes[1])
    return np.minimum(rounding, MOST_LEEWAY * np.abs(differences(own, rival)))


def favourites(receiver: Tensor, points: Tensor, gains: Tensor, tie: float = DOUBLE_TIE) -> Tensor:
    """At each lifted mean, (k, d + 1): of the actions that she may take, the first that gains most.

    `gains` is (k, actions).
    """
    if _is_traced() or points.numel() * len(receiver) ** 2 <= ALL_PAIRS:
        return _favourites_of_all_pairs(receiver, points, gains, tie)
    shortlist, leaders = _shortlist(receiver, points, tie)
    chosen = leaders.clone()
    doubtful = (shortlist.sum(1) > 1).nonzero()[:, 0]
    left = torch.where(shortlist[doubtful], gains[doubtful], -torch.inf)
    while len(doubtful):
        best_gains, tried = left.max(1)
        is_allowed = _is_unbeaten(receiver, points[doubtful], tried, shortlist[doubtful], tie)
        chosen[doubtful[is_allowed]] = tried[is_allowed]
        go_on = ~is_allowed & (best_gains > -torch.inf)
        left = left.scatter(1, tried[:, None], -torch.inf)[go_on]
        doubtful = doubtful[go_on]
    return chosen


def may_take(receiver: Tensor, points: Tensor, actions: Tensor) -> Tensor:
    """Whether she may take each action at its lifted mean: (k, d + 1), (k,) -> (k,)."""
    shortlist, _ = _shortlist(receiver, points, DOUBLE_TIE)
    is_listed = shortlist.gather(1, actions[:, None])[:, 0]
    return is_listed & _is_unbeaten(receiver, points, actions, shortlist, DOUBLE_TIE)


def scores(points: Tensor, planes: Tensor) -> Tensor:
    """(k, planes). Many categories make most of a belief's coordinates 0."""
    is_large = points.numel() > CHUNK_TERMS and not (points.requires_grad or _is_traced())
    if is_large and points.count_nonzero() < SPARSE_SHARE * points.numel():
        return points.to_sparse() @ planes.T.contiguous()
    return points @ planes.T


def _is_traced() -> bool:
    """Then no shape may depend on the numbers."""
    return torch.compiler.is_compiling() or torch._C._are_functorch_transforms_active()


def _is_behind(points: Tensor, own: Tensor, rival: Tensor, tie: float) -> Tensor:
    terms = points * differences(own, rival)
    return terms.sum(-1) < -tie * terms.abs().sum(-1)


def _favourites_of_all_pairs(receiver: Tensor, points: Tensor, gains: Tensor, tie: float) -> Tensor:
    defeats = _is_behind(points[:, None, None], receiver[:, None], receiver, tie).sum(-1)
    fewest = defeats == defeats.amin(1, keepdim=True)  # none, unless rounding has made a cycle
    return torch.where(fewest, gains, -torch.inf).argmax(1)


def _shortlist(receiver: Tensor, points: Tensor, tie: float) -> tuple[Tensor, Tensor]:
    """The actions that are not plainly behind, (k, actions), and one that seems best, (k,)."""
    planes = centred(receiver)
    errors = 2 * tie * planes.abs() + 4 * ENTRY_ROUNDING * receiver.abs()
    utilities = scores(points, planes)
    doubts = scores(points.abs(), errors)
    surely, leaders = (utilities - doubts).max(1)
    return utilities + doubts >= surely[:, None], leaders


def _is_unbeaten(
    receiver: Tensor, points: Tensor, actions: Tensor, rivals: Tensor, tie: float
) -> Tensor:
    """`rivals` is (k, actions), and marks those to compare with."""
    pairs = rivals.scatter(1, actions[:, None], False).nonzero()
    is_unbeaten = torch.ones_like(actions, dtype=torch.bool)
    for part in pairs.split(max(1, CHUNK_TERMS // points.shape[1])):
        rows, others = part.T
        is_behind = _is_behind(points[rows], receiver[actions[rows]], receiver[others], tie)
        is_unbeaten[rows[is_behind]] = False
    return is_unbeaten
