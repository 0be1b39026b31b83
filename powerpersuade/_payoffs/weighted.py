"""Sums of payoffs as the solver sees them: at most one game, and the rest, with fixed weights."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from .._calling import Caller
from .._inputs import Array, to_numpy
from .._numbers import TINY, ULP
from .._planes import lift, lift_tensor
from .base import Payoff
from .finite_actions import FiniteActions, game_of
from .game import Game
from .information import as_information
from .joint import JointGame, summed_games
from .sums import as_sum

FAR_ORIGIN = 1e6  # times the payoffs' range: a nearer one costs too few digits to matter


class Term(NamedTuple):
    weight: float
    caller: Caller


class Entropic(NamedTuple):
    """slopes · b − cost · Σ b log b, for a belief b."""

    cost: float
    slopes: Array
    sizes: Array  # of the terms that make up each slope, for its rounding


class Weighted:
    """A game, if there is one, plus terms that were each written in their own way."""

    def __init__(self, game: Game | None, terms: Sequence[Term]) -> None:
        self.game = game
        self.terms = terms

    @classmethod
    def of(cls, caller: Caller) -> "Weighted":
        """Any payoff in this form."""
        if isinstance(caller.function, cls):
            return caller.function
        if game := game_of(caller.function):
            return cls(game, [])
        return cls(None, [Term(1.0, caller)])

    def game_or_idle(self, dim: int) -> Game:
        """Where there is none, a game with one action that pays nothing."""
        return self.game or Game(np.zeros((1, dim + 1)), np.zeros((1, dim + 1)))

    @property
    def rest(self) -> "Weighted":
        """All but the game."""
        return Weighted(None, self.terms)

    def times(self, factor: float) -> list[Term]:
        return [Term(factor * weight, caller) for weight, caller in self.terms]

    def __call__(self, means: Tensor) -> Tensor:
        total = means.new_zeros(len(means))
        if self.game:
            planes = self.game.sender[self.game.replies(to_numpy(means))]
            total = (means.new_tensor(planes) * lift_tensor(means)).sum(1)
        for weight, caller in self.terms:
            total = total + weight * caller.on_tensor(means.clone()).to(means)
        # Autograd would leave out the slope of a term in NumPy, so all are differenced.
        return total if all(caller.tracks for _, caller in self.terms) else total.detach()

    def rounding(self, states: Array) -> float:
        """Of the sum at these states, where its terms may cancel."""
        total = 0.0
        if self.game:
            total = ULP * np.abs(self.game.payoffs(self.game.replies(states), states)).max()
        for weight, caller in self.terms:
            sizes = np.abs(caller.unchecked(states))
            total += abs(weight) * caller.precision * sizes[np.isfinite(sizes)].max(initial=0)
        return total

    @cached_property
    def entropic(self) -> Entropic | None:
        """The rest in that form, if it is only mutual information and constants."""
        cost = 0.0
        slopes = []
        for weight, caller in self.terms:
            if information := as_information(caller.function):
                cost -= weight
                slopes.append(-weight * np.log(np.maximum(information._reference(), TINY)))
            elif caller.function is _one:
                slopes.append(np.array(weight))
            else:
                return None
        return Entropic(cost, np.asarray(sum(slopes)), np.asarray(sum(map(np.abs, slopes))))


def game_term(payoff: Any) -> Game | None:
    """The game among a payoff's terms, which may be all of it."""
    return payoff.game if isinstance(payoff, Weighted) else game_of(payoff)


def costs_information(payoff: Any) -> bool:
    """Whether it is a game, or nothing, less a positive multiple of the mutual information."""
    return isinstance(payoff, Weighted) and payoff.entropic is not None and payoff.entropic.cost > 0


def frozen(payoff: Payoff, trial: Array, device: torch.device) -> Payoff:
    """A user's sum with its weights as they are now; a game, if that is all. Other payoffs pass."""
    whole = as_sum(payoff)
    if whole is None:
        return payoff
    with torch.no_grad():
        games, others, constant = whole._terms()
        game = summed_games(games, constant) if games else None
    terms = [Term(weight.item(), Caller(other, trial, device)) for weight, other in others]
    if constant and game is None:
        terms.append(Term(constant.item(), Caller(_one, trial, device)))
    return _plainest(game, terms)


def _plainest(game: FiniteActions | None, terms: list[Term]) -> Payoff:
    terms = [term for term in terms if term.weight]
    if game is not None and not terms:
        return game
    if game is None and len(terms) == 1 and terms[0].weight == 1:
        return terms[0].caller.function
    return Weighted(game_of(game), terms)


def _one(means: Tensor) -> Tensor:
    return means.new_ones(len(means))


class Payoffs:
    """Several payoffs of one policy. Games that share a receiver also share her action.

    All the games among their terms make up one. A game's payoffs are taken from its entry in
    `origins`, so that a large constant costs them no digits.
    """

    def __init__(self, callers: list[Caller], *, of_beliefs: bool = False) -> None:
        self.sums = list(map(Weighted.of, callers))
        self.games = {k: one.game for k, one in enumerate(self.sums) if one.game}
        self.origins = np.zeros(len(callers))
        self.choices: dict[int, Array] = {}  # each game's own action under each joint one
        self.senders = {}
        self.has_one_receiver = False
        if not self.games:
            return
        self.joint = JointGame(list(self.games.values()))
        self.has_one_receiver = self.joint.has_one_receiver
        self.choices = dict(zip(self.games, self.joint.choices, strict=True))
        for k, own in self.choices.items():
            self.origins[k], sender = _from_its_origin(self.games[k].sender, of_beliefs)
            self.senders[k] = sender[own]

    @property
    def are_games(self) -> bool:
        return not any(one.terms for one in self.sums)

    @property
    def are_entropic(self) -> bool:
        """Whether there is nothing but games and mutual information."""
        return all(one.entropic for one in self.sums)

    def game(self, weights: Array) -> FiniteActions:
        """Its ties go the way of the weights."""
        return self.joint.paying(np.sum([weights[k] * own for k, own in self.senders.items()], 0))

    def combined(self, weights: Array) -> Payoff:
        pairs = zip(weights.tolist(), self.sums, strict=True)
        terms = [term for weight, one in pairs for term in one.times(weight)]
        has_game = any(weights[k] for k in self.games) or not any(term.weight for term in terms)
        return _plainest(self.game(weights) if self.games and has_game else None, terms)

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
