"""Find the softmax whose signals have given masses and means.

Any feasible moments are those of a softmax of planes, or of a limit of them: the planes minimise
the convex E logsumexp(θ · y) − θ · moments. In the limit, each Newton step gains a factor e.
"""

from collections.abc import Callable

import numpy as np
import torch

from .._inputs import Array
from .._numbers import ROUNDING, ULP
from .._planes import group_moments

DECISIVE = 40.0  # a lead in logits that leaves the rival less than rounding
SETTLED = 50 * DECISIVE  # a lead that matching is unlikely to use up
MANY_SETTLED = 2**11  # fewer states are not worth leaving out
MAX_STEPS = 150
MAX_HALVINGS = 40  # of one step
PATIENCE = 20
LAST_PATIENCE = 2
FIRST_RIDGE = 1e-3  # times the error; it falls while whole steps succeed


def matching_planes(
    lifted: Array,
    masses: Array,
    target: Array,
    start: Array,
    poll: Callable[[], None] = lambda: None,
) -> Array:
    """Logits (n, d + 1) for states (y, 1), as near to the `target` moments as rounding allows.

    States that the `start` leaves in no doubt are left out, if they stay so.
    """
    leads, labels = _leads(lifted, start)
    is_settled = leads > SETTLED
    if is_settled.all() or is_settled.sum() < MANY_SETTLED:
        return _matched(lifted, masses, target, start, poll)
    fixed = group_moments(lifted[:, :-1], masses * is_settled, labels, len(start))
    logits = _matched(lifted[~is_settled], masses[~is_settled], target - fixed, start, poll)
    leads, later_labels = _leads(lifted, logits)
    if ((leads > DECISIVE) & (later_labels == labels))[is_settled].all():
        return logits
    return _matched(lifted, masses, target, start, poll)


def _leads(lifted: Array, logits: Array) -> tuple[Array, Array]:
    """In each state, how far the likeliest signal is ahead of the next, and which it is."""
    tops, labels = (torch.from_numpy(lifted) @ torch.from_numpy(logits).T).topk(2)
    return (tops[:, 0] - tops[:, 1]).numpy(), labels[:, 0].numpy()


def _matched(
    lifted: Array, masses: Array, target: Array, start: Array, poll: Callable[[], None]
) -> Array:
    points = torch.from_numpy(lifted)
    weights = torch.from_numpy(masses)
    wanted = torch.from_numpy(target)
    base = points @ torch.from_numpy(start).T
    base -= base.amax(1, keepdim=True)  # the large part of the logits is rounded only once

    def assess(change: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        poll()
        shares = (base + points @ change.T).softmax(1)
        return shares, wanted - shares.T @ (points * weights[:, None])

    change = best = torch.zeros_like(wanted)
    shares, residual = assess(change)
    least_error = np.inf
    stale = 0
    ridge = FIRST_RIDGE
    for _ in range(MAX_STEPS):
        error = float(residual.abs().max())
        stale += 1
        if error < least_error:
            best = change
            least_error = error
            stale = 0
        patience = LAST_PATIENCE if least_error < ROUNDING else PATIENCE
        if error < 8 * ULP or stale > patience:
            break
        step = _newton_step(points, weights, shares, residual, ridge * error)
        slope = float((step * residual).sum())
        for halvings in range(MAX_HALVINGS):
            trial = change + step / 2**halvings
            shares, residual = assess(trial)
            if float((step * residual).sum()) > -slope / 2:  # the values are all rounding by now
                break
        change = trial
        if halvings:
            ridge *= 2**halvings
        else:
            ridge /= 4
    return start + best.numpy()


def _newton_step(
    points: torch.Tensor,
    weights: torch.Tensor,
    shares: torch.Tensor,
    residual: torch.Tensor,
    ridge: float,
) -> torch.Tensor:
    count, width = residual.shape
    hessian = points.new_zeros(count * width, count * width)
    split = (shares.amax(1) < 1 - ULP).nonzero()[:, 0]
    for rows in split.split(max(1, 2**21 // (count * width))):
        lifted = (shares[rows, :, None] * points[rows, None]).flatten(1)
        hessian -= lifted.T @ (lifted * weights[rows, None])
    # Each row of blocks sums to 0. Filling the diagonal in so avoids a cancellation.
    blocks = hessian.view(count, width, count, width)
    own = torch.arange(count, device="cpu")
    blocks[own, :, own] = 0
    blocks[own, :, own] = -blocks.sum(2)
    hessian.diagonal().add_(ridge + 4 * ULP * hessian.diagonal().max())
    return torch.linalg.solve_ex(hessian, residual.flatten()).result.view(count, width)
