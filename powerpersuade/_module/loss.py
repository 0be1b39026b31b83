"""The terms of F^{η,ε}, from the moments of the cells. All coordinates are centred."""

import math

import torch
from torch import Tensor

from .._calling import MISFITS, explain_failure, not_finite, one_value_each
from .._inputs import is_readable
from .._numbers import ROOT_TINY
from .._payoffs.base import Payoff, no_gradient
from .._payoffs.finite_actions import as_game
from .._payoffs.sums import as_sum, summed

LEAST_SINGLE = 1e-18  # its square is still a float32


def least_mass(dtype: torch.dtype) -> float:
    """A lighter cell counts as empty, since the backward's 1 / m² would overflow."""
    return ROOT_TINY if dtype == torch.float64 else LEAST_SINGLE


def cell_means(moments: Tensor, dtype: torch.dtype) -> tuple[Tensor, Tensor]:
    """Masses m_i and means b_i = M_i / m_i. An empty cell gets the centre, 0."""
    first, masses = moments.split([moments.shape[1] - 1, 1], dim=1)
    used = masses > least_mass(dtype)
    return masses.squeeze(1), first / torch.where(used, masses, torch.inf)


def payoff_values(payoff: Payoff, means: Tensor, eps: Tensor) -> Tensor:
    """Φ at each mean, (n,). Its numbers are checked only where looking at them is free."""
    if game := as_game(payoff):
        return game._smoothed(means, eps.sqrt().to(means.dtype) / 8)
    if whole := as_sum(payoff):
        games, others, constant = whole._terms()
        terms: list[tuple[Tensor, Payoff]] = [*games, *others]
        parts = [(weight, payoff_values(term, means, eps)) for weight, term in terms]
        return summed(parts, constant)
    try:
        values = payoff(means)
    except MISFITS as error:
        explain_failure(error, means.shape[1])
        if "numpy()" in str(error):
            raise no_gradient() from error
        raise
    if not isinstance(values, Tensor):
        raise TypeError(f"payoff must return a tensor, not {type(values).__name__}")
    values = one_value_each(values, len(means))
    if is_readable(values):
        _check_values(values, means)
    return values


def _check_values(values: Tensor, means: Tensor) -> None:
    plain = values.tolist()
    if not math.isfinite(sum(plain)) and means.isfinite().all():
        for value, mean in zip(plain, means.tolist(), strict=True):
            if not math.isfinite(value):
                raise not_finite(value, mean)
    if means.requires_grad and not values.requires_grad and len(set(plain)) > 1:
        raise no_gradient()


def penalty(sites: Tensor, moments: Tensor, second_moment: Tensor | float) -> Tensor:
    """Σ_i ∫ |y − x_i|² χ_i dν + Σ_{i≠j} m_i m_j / |x_i − x_j|², given E|y|²."""
    first, masses = moments[:, :-1], moments[:, -1]
    distance = second_moment - 2 * (sites * first).sum() + masses @ sites.square().sum(1)
    apart = (sites[:, None] - sites).square().sum(2)  # (n, n)
    pairs = masses[:, None] * masses
    counted = (pairs > 0) & ~torch.eye(len(sites), dtype=torch.bool, device=sites.device)
    return distance + (pairs / torch.where(counted, apart, torch.inf)).sum()
