"""Weighted sums of payoffs, for constraints and frontiers."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .._calling import Caller
from .._inputs import Array, to_numpy
from .._planes import lift, typical_size
from . import ties
from .finite_actions import FiniteActions, as_game, game_of, same_choices
from .game import Game

MAX_JOINT_ACTIONS = 1024
FAR_ORIGIN = 1e6  # times the payoffs' range: a nearer one costs too few digits to matter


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
        kept = [k for k, term in enumerate(self._terms) if not as_game(term)]
        return Weighted([self.callers[k] for k in kept], [self.weights[k] for k in kept])


class Payoffs:
    """Several payoffs of one policy. Games that share a receiver also share her action.

    All the games make up one, whose action is a choice by each distinct receiver. A game's
    payoffs are taken from its entry in `origins`, so that a large constant costs them no digits.
    """

    def __init__(self, callers: list[Caller], *, of_beliefs: bool = False) -> None:
        self.callers = callers
        self.games = {k: game for k, c in enumerate(callers) if (game := game_of(c.function))}
        receivers, owners = _distinct_receivers(self.games)
        joint = _joint_actions(receivers)  # (joint actions, receivers)
        self.choices = {k: joint[:, owner] for k, owner in owners.items()}  # each game's own action
        self.origins = np.zeros(len(callers))
        self.senders = {}
        for k, own in self.choices.items():
            self.origins[k], sender = _from_its_origin(self.games[k].sender, of_beliefs)
            self.senders[k] = sender[own]
        self.has_one_receiver = len(receivers) == 1
        if not self.has_one_receiver:  # so that no receiver's units drown another's
            receivers = list(map(_in_typical_units, receivers))
        self.receiver: Any = sum(
            receiver[own] for receiver, own in zip(receivers, joint.T, strict=True)
        )

    def game(self, weights: Array) -> FiniteActions:
        """Its ties go the way of the weights."""
        sender = sum(weights[k] * own for k, own in self.senders.items())
        with torch.device("cpu"):
            game = FiniteActions(self.receiver, sender)
        first = next(iter(self.games.values()))
        game._state_names = first.state_names
        if self.has_one_receiver:
            game._action_names = first.action_names
        return game

    def combined(self, weights: Array, trial: Array) -> Any:
        others = [k for k in np.flatnonzero(weights) if k not in self.games]
        if not others:
            return self.game(weights)
        if len(np.flatnonzero(weights)) == 1 and weights.sum() == 1:
            return self.callers[others[0]].function
        callers = [self.callers[k] for k in others]
        sizes = [float(weights[k]) for k in others]
        if any(weights[k] for k in self.games):
            callers.append(Caller(self.game(weights), trial))
            sizes.append(1.0)
        return Weighted(callers, sizes)

    def actions(self, weights: Array, means: Array) -> Array | None:
        return to_numpy(self.game(weights).action(means)).astype(int) if self.games else None

    def are_obeyed(self, actions: Array, means: Array) -> bool:
        """Whether each joint action is a best reply at its mean, in each of the user's games."""
        return all(
            game.are_obeyed(self.choices[k][actions], means).all() for k, game in self.games.items()
        )

    def of_game(self, index: int, actions: Array, means: Array) -> Array:
        return np.vecdot(self.senders[index][actions], lift(means))


def _from_its_origin(sender: Array, of_beliefs: bool) -> tuple[float, Array]:
    """A constant that dwarfs the differences, or else 0, and the planes less that constant."""
    columns = np.s_[:, :-1] if of_beliefs and sender[:, :-1].any() else np.s_[:, -1:]
    entries = sender[columns]
    origin = float(np.clip(0, entries.min(), entries.max()))
    if abs(origin) <= FAR_ORIGIN * np.ptp(entries):
        return 0.0, sender
    moved = sender.copy()
    moved[columns] -= origin
    return origin, moved


def _distinct_receivers(games: dict[int, Game]) -> tuple[list[Array], dict[int, int]]:
    """Their utilities, and which of them each game has."""
    receivers: list[Array] = []
    owners = {}
    for number, game in games.items():
        own = game.receiver
        matches = [k for k, other in enumerate(receivers) if same_choices(own, other)]
        if matches:
            owners[number] = matches[0]
        else:
            owners[number] = len(receivers)
            receivers.append(own)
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
