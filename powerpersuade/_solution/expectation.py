"""The expected value of any payoff under a policy, as a differentiable tensor."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from .._calling import Caller
from .._inputs import Array
from .._numbers import EMPTY
from .._payoffs.finite_actions import FiniteActions, same_choices
from .._planes import lift
from .context import Receiver

SAME = 1e-9  # relative: payoffs that agree so far after every signal are those of the same sender
ANOTHER_GAME = (
    "it is not the game that was solved. For that one, the gradient includes what she does in the "
    "constraints of at_least"
)
NOT_AN_OPTIMUM = (
    "this policy is not known to be the optimum of an obedience program, so the envelope theorem "
    "does not hold for her utilities. Take differences of two solves"
)


class Signals(NamedTuple):
    means: Array
    masses: Array
    actions: Array | None
    payoffs: Array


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


def of_game(module: FiniteActions, signals: Signals, receiver: Receiver) -> Tensor:
    """For the receiver that was solved for, the actions are those that the policy recommends."""
    game = module._game()
    means, masses, actions, _ = signals
    if (
        receiver.planes is None
        or actions is None
        or not same_choices(game.receiver, receiver.planes)
    ):
        _warn_if_tracked(module, ANOTHER_GAME)
        return of_payoff(module, means, masses)
    moments = torch.tensor(lift(means) * masses[:, None], device=module.sender.device)
    hers, his = module._utilities(moments)
    earned = (his[torch.from_numpy(actions).to(moments.device)] * moments).sum()
    is_paid_alike = np.allclose(game.payoffs(actions, means), signals.payoffs, rtol=SAME, atol=0)
    if not (is_paid_alike and np.array_equal(game.receiver, receiver.planes)):
        _warn_if_tracked(module, ANOTHER_GAME)
    elif receiver.slopes is None:
        _warn_if_tracked(module, NOT_AN_OPTIMUM)
    else:  # this term is 0, and has her slopes
        return earned + (hers.new_tensor(receiver.slopes) * (hers - hers.detach())).sum()
    return earned


def _warn_if_tracked(module: FiniteActions, reason: str) -> None:
    if module.receiver.requires_grad and torch.is_grad_enabled():
        warnings.warn(f"expect gives no gradient to this game's receiver: {reason}", stacklevel=4)
