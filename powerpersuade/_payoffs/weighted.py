"""Weighted sums of payoffs, for constraints and frontiers."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .._calling import Caller
from .._inputs import Array, to_numpy
from .._planes import lift
from .finite_actions import FiniteActions, same_choices

MAX_JOINT_ACTIONS = 1024


class Weighted:
    """A sum of payoffs that were each written in their own way."""

    def __init__(self, callers: Sequence[Caller], weights: Sequence[float]) -> None:
        self.callers, self.weights = callers, weights
        self._terms = [caller.function for caller in callers]

    def __call__(self, means: Tensor) -> Tensor:
        parts = [caller.on_tensor(means.clone()).to(means) for caller in self.callers]
        return torch.stack(parts, 1) @ means.new_tensor(self.weights)

    def rounding(self, states: Array) -> float:
        errors = [caller.precision * np.abs(caller.values(states)).max() for caller in self.callers]
        return float(np.abs(self.weights) @ errors)

    def without_games(self) -> "Weighted":
        kept = [k for k, term in enumerate(self._terms) if not isinstance(term, FiniteActions)]
        return Weighted([self.callers[k] for k in kept], [self.weights[k] for k in kept])


class Payoffs:
    """Several payoffs of one policy. Games that share a receiver also share her action.

    All the games make up one, whose action is a choice by each distinct receiver.
    """

    def __init__(self, callers: list[Caller]) -> None:
        self.callers = callers
        self.games = {
            k: c.function for k, c in enumerate(callers) if isinstance(c.function, FiniteActions)
        }
        receivers: list[Array] = []
        owners = {}
        for k, game in self.games.items():
            own = game._arrays()[0]
            owners[k] = next(
                (j for j, other in enumerate(receivers) if same_choices(own, other)), len(receivers)
            )
            receivers += [own] * (owners[k] == len(receivers))
        if (
            np.prod([float(len(receiver)) for receiver in receivers]) > MAX_JOINT_ACTIONS
            and len(receivers) > 1
        ):
            raise ValueError(
                f"the games have different receivers, with over {MAX_JOINT_ACTIONS} combinations "
                "of actions; give them one receiver"
            )
        joint = np.array(
            list(itertools.product(*(range(len(receiver)) for receiver in receivers))), dtype=int
        )
        self.choices = {k: joint[:, owner] for k, owner in owners.items()}  # each game's own action
        self.senders = {k: self.games[k]._arrays()[1][own] for k, own in self.choices.items()}
        if len(receivers) > 1:
            receivers = [(one - one[0]) / (np.abs(one - one[0]).max() or 1) for one in receivers]
        self.receiver: Any = sum(
            receiver[own] for receiver, own in zip(receivers, joint.T, strict=True)
        )
        self.single = len(receivers) == 1

    def game(self, weights: Array) -> FiniteActions:
        """Its ties go the way of the weights."""
        with torch.device("cpu"):
            game = FiniteActions(
                self.receiver, sum(weights[k] * own for k, own in self.senders.items())
            )
        first = next(iter(self.games.values()))
        game._state_names, game._action_names = (
            first._state_names,
            first._action_names if self.single else None,
        )
        return game

    def combined(self, weights: Array, trial: Array) -> Any:
        others = [k for k in np.flatnonzero(weights) if k not in self.games]
        if not others:
            return self.game(weights)
        if len(np.flatnonzero(weights)) == 1 and weights.sum() == 1:
            return self.callers[others[0]].function
        callers, sizes = [self.callers[k] for k in others], [float(weights[k]) for k in others]
        if any(weights[k] for k in self.games):
            callers, sizes = [*callers, Caller(self.game(weights), trial)], [*sizes, 1.0]
        return Weighted(callers, sizes)

    def actions(self, weights: Array, means: Array) -> Array | None:
        return to_numpy(self.game(weights).action(means)).astype(int) if self.games else None

    def of_game(self, index: int, actions: Array, means: Array) -> Array:
        return np.vecdot(self.senders[index][actions], lift(means))
