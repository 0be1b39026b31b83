"""The torch state that the solver needs, set for one call and then put back."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch

from .._calling import TRIAL_MEANS
from .._geometry.space import Space
from .._inputs import as_device
from .._payoffs.base import Payoff, check_payoff
from .._payoffs.matching import matched
from .._payoffs.weighted import frozen
from .._priors.prior import Prior, check_prior
from .._private_torch import uncompiled


@contextmanager
def problem_space(prior: Prior, payoff: Any, device: Any = None) -> Iterator[tuple[Space, Payoff]]:
    """Check the problem and match a game's states to the prior's."""
    check_prior(prior)
    check_payoff(payoff)
    with prior_space(prior, device) as space:
        yield space, prepared(payoff, prior, space)


@contextmanager
def prior_space(prior: Prior, device: Any = None) -> Iterator[Space]:
    """Autograd is on, and autocast is off."""
    check_prior(prior)
    place = (prior._device or torch.device("cpu")) if device is None else as_device(device)
    if place.type not in ("cpu", "cuda"):
        raise ValueError(f"device must be cpu or cuda, which have float64, not {place}")
    with (
        torch.inference_mode(False),
        torch.enable_grad(),
        torch.autocast(place.type, enabled=False),
    ):
        yield Space(prior._law, place)


def prepared(payoff: Payoff, prior: Prior, space: Space) -> Payoff:
    """With its states in the prior's order and, if it is a sum, its weights fixed.

    A compiled payoff runs as it was written, or each size of batch would compile it again.
    """
    payoff = uncompiled(payoff)
    trial = space.frame.centre[None].repeat(TRIAL_MEANS, axis=0)
    return frozen(matched(payoff, prior.dim, prior.names), trial, space.device)
