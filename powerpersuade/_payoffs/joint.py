"""Several games as one, whose action is a choice by each distinct receiver."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from .._inputs import Array
from .._planes import typical_size
from . import ties
from .finite_actions import FiniteActions, same_choices
from .game import Game

MAX_JOINT_ACTIONS = 1024


class JointGame:
    """`choices[k]` is the action in game k under each joint action."""

    def __init__(self, games: Sequence[Game]) -> None:
        self.first = games[0]
        receivers, owners = _distinct_receivers(games)
        joint = _joint_actions(receivers)  # (joint actions, receivers)
        self.choices = [joint[:, owner] for owner in owners]
        self.has_one_receiver = len(receivers) == 1
        self.receiver = receivers[0]
        if not self.has_one_receiver:  # in such units, no receiver drowns another
            parts = zip(map(_in_typical_units, receivers), joint.T, strict=True)
            self.receiver = np.sum([receiver[own] for receiver, own in parts], axis=0)

    def paying(self, sender: Array | Tensor, receiver: Tensor | None = None) -> FiniteActions:
        """The game with these planes for the sender. `receiver` is the same as its own, tracked."""
        with torch.device("cpu"):
            game = FiniteActions(self.receiver if receiver is None else receiver, sender)
        game._state_names = self.first.state_names
        if self.has_one_receiver:
            game._action_names = self.first.action_names
        return game


def summed_games(
    games: Sequence[tuple[Tensor, FiniteActions]], constant: Tensor | float = 0.0
) -> FiniteActions:
    """Σ weight · game + constant, with the gradients of each. Ties go the way of the sum."""
    weight, first = games[0]
    numbers = weight, torch.as_tensor(constant)
    is_plain = not any(number.requires_grad for number in numbers)
    if len(games) == 1 and is_plain and weight == 1 and constant == 0:
        return first
    joint = JointGame([game._game() for _, game in games])
    like = torch.zeros((), dtype=torch.float64, device="cpu")
    parts = [
        weight.to(like) * game._utilities(like)[1][torch.from_numpy(own)]
        for (weight, game), own in zip(games, joint.choices, strict=True)
    ]
    sender = sum(parts[1:], parts[0])
    sender = torch.cat([sender[:, :-1], sender[:, -1:] + numbers[1].to(like)], dim=1)
    return joint.paying(sender, first._utilities(like)[0] if joint.has_one_receiver else None)


def _distinct_receivers(games: Sequence[Game]) -> tuple[list[Array], list[int]]:
    """Their utilities, and which of them each game has."""
    receivers: list[Array] = []
    owners = []
    for game in games:
        matches = [k for k, other in enumerate(receivers) if same_choices(game.receiver, other)]
        if not matches:
            matches = [len(receivers)]
            receivers.append(game.receiver)
        owners.append(matches[0])
    return receivers, owners


def _in_typical_units(receiver: Array) -> Array:
    centred = ties.centred(receiver)
    return centred / typical_size(centred)


def _joint_actions(receivers: list[Array]) -> Array:
    counts = [len(receiver) for receiver in receivers]
    if len(counts) > 1 and math.prod(counts) > MAX_JOINT_ACTIONS:
        raise ValueError(
            f"the games have different receivers, with over {MAX_JOINT_ACTIONS} combinations "
            "of actions; give them one receiver"
        )
    return np.array(list(itertools.product(*map(range, counts))), dtype=int)
