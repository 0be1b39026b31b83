"""Several receivers, as the user writes them."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from torch import Tensor

from ..._inputs import Array, Names
from ..._labels import is_default, listed, matching, text_of
from ..base import WholeGame
from ..finite_actions import FiniteActions
from ..matching import matched
from . import reading
from .game import PrivateGame, PublicGame, SeveralGame
from .plans import PlanGame
from .tidying import mend_ties


class Receivers(WholeGame):
    """Several receivers, each of whom picks an action and may care what the others pick.

    A signal is a profile of advice, and each receiver must be willing to follow her part of it.
    Pass this to `solve` or `frontier` in the place of a payoff. The arrays are copied, and carry
    no gradients.

    Parameters
    ----------
    utilities : list or dict of n arrays (A_1, …, A_n, d + 1)
        For each receiver, and each profile of actions: d slopes, then the constant. A dict names
        the receivers. Axis i is the action of receiver i in every array.
    sender : (A_1, …, A_n, d + 1) or (A_1, …, A_n)
        The same, or one number a profile.
    private : bool
        If True, each hears only her own advice, and `solve` finds the sender's best Bayes
        correlated equilibrium. If False, all hear one signal, and play the pure equilibrium that
        the sender likes best.
    """

    def __init__(self, utilities: Any, sender: Any, *, private: bool = True) -> None:
        self._read(utilities, sender, private, is_table=False)

    @classmethod
    def from_table(
        cls, utilities: Any, sender: Any, *, private: bool = True, knows: Any = None
    ) -> "Receivers":
        """A game over finitely many states, for `Prior.categorical`.

        Parameters
        ----------
        utilities : list or dict of n arrays (A_1, …, A_n, states)
            The states are in the prior's order.
        sender : (A_1, …, A_n, states) or (A_1, …, A_n)
        private : bool
        knows : list or dict, optional
            For each receiver a label for each state, which she sees by herself; or None. The
            sender sees the state, and so these too.
        """
        game = cls.__new__(cls)
        game._read(utilities, sender, private, is_table=True)
        game._learn(knows, game._state_names or range(game._dim))
        utilities, _, counts = game._tables
        if len(counts) > 1:
            for axis, table in enumerate(utilities):
                mend_ties(table.reshape(*counts, -1), axis)
        return game

    @classmethod
    def from_function(
        cls,
        actions: Mapping[Any, Any],
        states: Any,
        utilities: Callable[[dict[Any, Any], Any], Mapping[Any, Any]],
        sender: Callable[[dict[Any, Any], Any], Any],
        *,
        private: bool = True,
        knows: Any = None,
    ) -> "Receivers":
        """The same from functions, which are called once for each profile and state.

        Parameters
        ----------
        actions : dict
            {receiver: [action, …]}.
        states : list
            They are matched to the prior's by name, or by position if it has no names.
        utilities : callable
            `utilities(profile, state)` gives {receiver: number}. A profile is {receiver: action}.
        sender : callable
            `sender(profile, state)` gives a number.
        private, knows
            As in `from_table`. What a receiver knows may also be a dict {state: label}.
        """
        if not isinstance(actions, Mapping) or not actions:
            raise TypeError(f"actions must be a dict {{receiver: [action, ...]}}, not {actions!r}")
        reading.check_lengths(actions.values(), states)
        menus = {
            name: reading.as_labels(own, f"actions[{name!r}]") for name, own in actions.items()
        }
        states = reading.as_labels(states, "states")
        game = cls.from_table(*reading.tabulated(menus, states, utilities, sender), private=private)
        game._learn(knows, states)
        game._state_names = tuple(map(text_of, states))
        game._action_names = tuple(tuple(map(text_of, menu)) for menu in menus.values())
        return game

    def _read(self, utilities: Any, sender: Any, private: bool, *, is_table: bool) -> None:
        if not isinstance(private, bool | np.bool_):
            raise TypeError(f"private must be True or False, not {private!r}")
        arrays = reading.by_receiver(utilities)
        self._private = bool(private)
        self._is_table = is_table
        self._keys = reading.as_labels(list(arrays), "utilities")
        self._knows: Array | None = None
        self._state_names: Names = None
        self._action_names: tuple[tuple[str, ...], ...] | None = None
        self._is_tracked = any(
            isinstance(array, Tensor) and array.requires_grad
            for array in (sender, *arrays.values())
        )
        # One receiver's tables may be labelled, and are then read as `FiniteActions` reads them.
        self._labelled = reading.labelled_game(arrays, sender, is_table)
        if self._labelled:
            game = self._labelled._game()
            self._tables = reading.Tables(game.receivers, game.sender, (len(game.sender),))
            self._state_names = game.state_names
            self._action_names = (game.action_names,) if game.action_names else None
        else:
            self._tables = reading.read_arrays(arrays, sender, is_table)

    def _learn(self, knows: Any, states: Any) -> None:
        self._knows = reading.read_knows(knows, self._keys, list(states))

    @property
    def _dim(self) -> int:
        return self._tables.sender.shape[1] - 1

    def _check_names(
        self, receivers: tuple[str, ...], menus: tuple[tuple[str, ...], ...] | None, name: str
    ) -> None:
        """Against those of the same game, where both have any. The arrays may not tell."""
        unnamed = _numbered_names(len(receivers))
        if unnamed not in (self._names, receivers) and self._names != receivers:
            raise ValueError(
                f"{name} has the receivers {listed(self._names)}; expected {listed(receivers)}, in "
                "that order"
            )
        for receiver, own, menu in zip(
            receivers, self._action_names or (), menus or (), strict=False
        ):
            if own != menu:
                raise ValueError(
                    f"{name} gives {receiver!r} the actions {listed(own)}; expected "
                    f"{listed(menu)}, in that order"
                )

    @property
    def _names(self) -> tuple[str, ...]:
        if is_default(self._keys):
            return _numbered_names(len(self._keys))
        return tuple(map(text_of, self._keys))

    def _game(self, dim: int, names: Names) -> SeveralGame:
        """For a prior of this dimension, with its columns in the order of these names."""
        game = self._private_game(dim, names)
        if self._private:
            return game
        if game.knows is None:
            return PublicGame(game.utilities, game.sender, game.counts)
        return PlanGame.of(game)

    def _private_game(self, dim: int, names: Names) -> PrivateGame:
        if dim != self._dim:
            raise ValueError(f"the prior has dimension {dim} but {self._width()}")
        utilities, sender, counts = self._tables
        order = self._order(names)
        if order is None:
            return PrivateGame(utilities, sender, counts, knows=self._knows)
        knows = None if self._knows is None else reading.renumbered(self._knows[:, order])
        ordered = utilities.transpose(0, 2, 1).take(order, axis=1).transpose(0, 2, 1)
        return PrivateGame(ordered, sender.take(order, axis=1), counts, knows=knows)

    def _order(self, names: Names) -> list[int] | None:
        """The column for each of the prior's coordinates, and then the constant's."""
        if self._labelled:
            order = matched(self._labelled, self._dim, names)._order
        else:
            order = matching(self._state_names, names, "the receivers' states", "the prior")
        if order is None:
            return None
        return [*order, self._dim] if self._is_table else list(order)

    def _width(self) -> str:
        shape = (*self._tables.counts, self._dim + (not self._is_table))
        if self._is_table:
            return f"the receivers' tables have shape {shape}, with {self._dim} states"
        return (
            f"the receivers' arrays have shape {shape}, with {self._dim} slopes and then a "
            "constant (for arrays with an entry for each state, use Receivers.from_table)"
        )

    @property
    def _is_alone(self) -> bool:
        """Whether there is one receiver, whose reply depends on her mean alone."""
        return len(self._keys) == 1 and self._knows is None

    def _as_payoff(self, dim: int, names: Names) -> FiniteActions:
        """If so."""
        game = self._private_game(dim, names)
        return FiniteActions(game.utilities[0], game.sender)

    def __repr__(self) -> str:
        counts = self._tables.counts
        size = f"states={self._dim}" if self._is_table else f"dim={self._dim}"
        return f"Receivers(actions={counts}, {size}, private={self._private})"


def _numbered_names(count: int) -> tuple[str, ...]:
    return tuple(f"receiver {number}" for number in range(count))
