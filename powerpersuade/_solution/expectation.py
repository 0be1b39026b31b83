"""The expected value of any payoff under a policy, as a differentiable tensor."""

import warnings
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .._calling import Caller
from .._inputs import Array
from .._numbers import EMPTY
from .._payoffs.finite_actions import FiniteActions, same_choices
from .._planes import lift


def of_payoff(payoff: Any, means: Array, masses: Array) -> Tensor:
    tracking = torch.is_grad_enabled()
    with torch.inference_mode(False):
        caller = Caller(payoff, means[:7], gradients=False)
        broken = ~np.isfinite(caller.unchecked(means))
        if broken.any():  # such as 0 log 0 at a revealed state: take the limit from inside
            means = np.where(broken[:, None], means + EMPTY * (masses @ means - means), means)
            caller.values(means[broken])
        with torch.set_grad_enabled(tracking):
            values = caller.on_tensor(torch.tensor(means, device=caller.device)).double()
            return values @ values.new_tensor(masses)


def of_game(
    game: FiniteActions, means: Array, masses: Array, receiver: Array | None, actions: Tensor | None
) -> Tensor:
    """For the receiver that was solved for, the actions are those that the policy recommends."""
    if game.receiver.requires_grad and torch.is_grad_enabled():
        warnings.warn(
            "expect gives no gradient to a game's receiver: the best policy moves with her "
            "utilities, so the envelope theorem does not hold for them. Take differences of two "
            "solves",
            stacklevel=3,
        )
    if (
        receiver is None
        or actions is None
        or len(actions) != len(means)
        or not same_choices(game._game().receiver, receiver)
    ):
        return of_payoff(game, means, masses)
    moments = torch.tensor(lift(means) * masses[:, None], device=game.sender.device)
    return (game._utilities(moments)[1][actions.to(moments.device)] * moments).sum()
