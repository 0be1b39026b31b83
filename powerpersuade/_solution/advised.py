"""What some `Receivers` earn their sender, under advice that was found for them or for others."""

from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor

from .._payoffs.several.game import SeveralGame
from .._payoffs.several.receivers import Receivers
from .._planes import lift
from .audience import is_obeyed

if TYPE_CHECKING:
    from .solution import Solution

REACHES = 10  # times the outline, which is all that is kept of the prior and lacks its tails


def expected_of(solution: "Solution", receivers: Receivers) -> Tensor:
    assert solution.actions is not None
    if receivers._is_tracked and torch.is_grad_enabled():
        raise ValueError(
            "these Receivers were given a tensor that requires a gradient, and expect has none for "
            "them; detach it, and take differences of two solves"
        )
    game: SeveralGame = receivers._private_game(solution._dim, solution.names)
    if receivers._knows is None:
        game = receivers._game(solution._dim, solution.names)
    actions, masses, means = (
        part.numpy() for part in (solution.actions, solution.masses, solution.means)
    )
    if actions.shape[1] != len(game.counts) or (actions >= game.counts).any():
        raise ValueError(
            f"the solution advises {actions.shape[1]} receivers, with actions up to "
            f"{tuple(actions.max(0).tolist())}, but these Receivers have {game.counts} actions"
        )
    profiles = actions @ game.strides
    backdrop = solution._backdrop
    reach = None if backdrop.beliefs else REACHES * np.abs(backdrop.outline).max(0)
    if not is_obeyed(game, profiles, masses[:, None] * lift(means), reach):
        raise ValueError(
            "these Receivers would not obey the solution's advice, so it does not say what they "
            "would do; expect takes Receivers with the utilities that were solved for"
        )
    value = masses @ np.vecdot(game.sender[profiles], lift(means))
    return torch.tensor(value, dtype=torch.float64, device="cpu")
