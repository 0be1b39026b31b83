"""What some `Receivers` earn their sender, under advice that was found for them or for others."""

from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor

from .._inputs import Array
from .._payoffs.several.game import PrivateGame
from .._payoffs.several.receivers import Receivers
from .._planes import lift, places_by_label
from .audience import is_obeyed

if TYPE_CHECKING:
    from .solution import Solution

REACHES = 10  # times the outline, which is all that is kept of the prior and lacks its tails


def expected_of(solution: "Solution", receivers: Receivers) -> Tensor:
    assert solution.actions is not None and solution._audience
    if receivers._is_tracked and torch.is_grad_enabled():
        raise ValueError(
            "these Receivers were given a tensor that requires a gradient, and expect has none for "
            "them; detach it, and take differences of two solves"
        )
    game = receivers._private_game(solution._dim, solution.names)
    actions, masses, means = (
        part.numpy() for part in (solution.actions, solution.masses, solution.means)
    )
    if actions.shape[1] != len(game.counts) or (actions >= game.counts).any():
        raise ValueError(
            f"the solution advises {actions.shape[1]} receivers, with actions up to "
            f"{tuple(actions.max(0).tolist())}, but these Receivers have {game.counts} actions"
        )
    audience = solution._audience
    receivers._check_names(audience.names, audience.action_names, "payoff")
    profiles = actions @ game.strides
    moments = masses[:, None] * lift(means)
    backdrop = solution._backdrop
    reach = None if backdrop.beliefs else REACHES * np.abs(backdrop.outline).max(0)
    if receivers._private:
        are_obeyed = is_obeyed(game, profiles, moments, reach)
    else:
        messages = np.arange(len(masses)) if audience.messages is None else audience.messages
        are_obeyed = all(
            _is_one_plan(game, profiles[own], moments[own])
            and is_obeyed(game, profiles[own], moments[own], reach)
            for _, own in places_by_label(messages)
        )
    if not are_obeyed:
        raise ValueError(
            "these Receivers would not obey the solution's advice, so it does not say what they "
            "would do; expect takes Receivers with the utilities that were solved for"
        )
    value = masses @ np.vecdot(game.sender[profiles], lift(means))
    return torch.tensor(value, dtype=torch.float64, device="cpu")


def _is_one_plan(game: PrivateGame, profiles: Array, moments: Array) -> bool:
    """Whether one message could lead to these: each receiver acts on her own label alone."""
    signals, columns = np.nonzero(moments[:, :-1])
    for player in game.players:
        choices = np.unique(player.choices_at(profiles[signals], columns))
        if not np.diff(choices // player.options).all():
            return False
    return True
