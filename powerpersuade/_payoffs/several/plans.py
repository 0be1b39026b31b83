"""Receivers who know something of their own, as more receivers who know nothing.

Each thing that a receiver may see is an *agent*, who acts only in the states where she sees it. A
*plan* is an action for every agent. One public signal must suit all of them at once.
"""

from dataclasses import dataclass, field

import numpy as np

from ..._inputs import Array
from .game import PrivateGame, PublicGame, strides_of
from .limits import check_size
from .parties import blank_tables

PLANS = "plans (an action for each receiver and each thing that she knows)"


@dataclass(frozen=True, eq=False)
class PlanGame(PublicGame):
    """Its receivers are the agents of the `original`, and its profiles are their plans."""

    original: PrivateGame = field(kw_only=True)
    played: Array = field(kw_only=True)  # (plans, categories): the original's profile

    @classmethod
    def of(cls, game: PrivateGame) -> "PlanGame":
        """For a game over categories. Raises `TooLarge` if it has too many plans."""
        players = game.players
        counts = tuple(player.options for player in players for _ in range(player.situations))
        width = game.sender.shape[1]
        check_size(counts, width, PLANS)
        played = _played(game, counts)
        categories = np.arange(width - 1)
        utilities = blank_tables(len(counts), len(played), width)
        agents = ((player, label) for player in players for label in range(player.situations))
        for table, (player, label) in zip(utilities, agents, strict=True):
            table[:, :-1] = player.table[played, categories] * (player.labels[:-1] == label)
        sender = np.zeros((len(played), width))
        sender[:, :-1] = game.sender[played, categories] + game.sender[played, -1]
        return cls(utilities, sender, counts, original=game, played=played)


def _played(game: PrivateGame, counts: tuple[int, ...]) -> Array:
    plans = np.arange(np.prod(counts))[:, None]
    strides = np.array(strides_of(counts))  # of the agents
    played = np.zeros((len(plans), game.sender.shape[1] - 1), dtype=int)
    first_agent = 0
    for player in game.players:
        actions = plans // strides[first_agent + player.labels[:-1]] % player.options
        played += actions * player.stride
        first_agent += player.situations
    return played
