"""The payoff from a receiver who picks one of finitely many actions."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from .._inputs import Array, Names, as_array, column_names, lined_up, to_numpy
from .._labels import Labels, is_default, matching, reordering, text_of
from .._numbers import ROUNDING, TINY
from .._planes import exactly, lift_tensor
from .._tables import collected, row_labels, table_of, with_row_labels
from . import ties
from .base import Arithmetic, as_means, hold, is_unaltered
from .game import Game

LARGEST_UTILITY = 1e300  # sums and differences of larger ones may overflow
HOW_TO_FORBID = "To forbid an action, give it a large fine such as -1e12"
# Whoever overrides one of these may compute another payoff than the tables describe.
DEFINING = frozenset({"forward", "action", "_replies", "_utilities", "_game"})


class FiniteActions(Arithmetic, nn.Module):
    """Φ(b) = v_a(b), where the action a maximises the receiver's utility u_a(b).

    Ties go to the sender. Entries that differ only by rounding are equal, and a mean that is
    within about ten digits of her indifference is on it.
    `solve` finds the global optimum of such a game. As the payoff of a `LaguerrePersuasion`,
    the receiver's choice is smoothed over a distance of √eps / 8, so that there is a gradient.

    Parameters
    ----------
    receiver : (actions, d + 1)
        A row an action: d slopes, then the constant. For a table by states, see `from_table`.
    sender : (actions, d + 1) or (actions,)
        The same, or one number an action.
    """

    receiver: Tensor
    sender: Tensor
    _is_table = False  # then there is no column of constants
    _state_names: Names = None
    _action_names: Names = None
    _column_labels: Names = None  # as they were given, even if they only count the columns
    _has_senders_labels = False  # for the columns, since the receiver's table had none
    _has_own_rows = False  # whether the receiver's table labelled its rows
    _order: tuple[int, ...] | None = None  # of the columns, for the prior that it was matched to

    def __init__(self, receiver: Any, sender: Any) -> None:
        super().__init__()
        receiver, sender = collected(receiver), collected(sender)
        self._column_labels = _as_text(_columns_of(receiver))
        if row_labels(sender) or table_of(sender):
            sender = _in_order_of(sender, receiver)
        theirs, ours = _as_utilities(receiver, "receiver"), _as_utilities(sender, "sender")
        if theirs.ndim != 2 or theirs.shape[1] < 2 or not len(theirs):
            raise ValueError(
                f"receiver has shape {theirs.shape}; expected (actions, d + 1): "
                "d slopes, then the constant"
            )
        if ours.shape not in (theirs.shape, theirs.shape[:1], (len(theirs), 1)):
            raise ValueError(
                f"sender has shape {ours.shape} but receiver has {theirs.shape}; "
                f"expected the same, or ({len(theirs)},)"
            )
        hold(self, "receiver", receiver, theirs.shape)
        hold(self, "sender", sender, ours.shape)

    @classmethod
    def from_table(cls, receiver: Any, sender: Any) -> "FiniteActions":
        """A game over finitely many states, for `Prior.categorical`.

        Parameters
        ----------
        receiver : (actions, states)
            The receiver's utility from each action in each state.
        sender : (actions, states) or (actions,)
            The same, or one number an action.

        Notes
        -----
        Tables are matched by name, in any order: the sender's to the receiver's, and the states to
        those of the prior. A plain table beside a labelled one is in that one's order.
        Called by itself on an array, the game takes its own order of states.
        """
        receiver, sender = (with_row_labels(collected(table)) for table in (receiver, sender))
        shape = _as_utilities(receiver, "receiver").shape
        if len(shape) != 2 or shape[1] < 2:
            raise ValueError(
                f"receiver has shape {shape}; expected (actions, states), with two states or more"
            )
        game = cls(receiver, sender)
        game._is_table = True
        by_state = game.sender.numel() > shape[0]
        if by_state and _takes_labels(_columns_of(receiver), _columns_of(sender)):
            game._state_names = column_names(sender)
            game._column_labels = _as_text(_columns_of(sender))
            game._has_senders_labels = True
        else:
            game._state_names = column_names(receiver)
        actions = row_labels(receiver)
        game._has_own_rows = not is_default(actions)
        if _takes_labels(actions, row_labels(sender)):
            actions = row_labels(sender)
        game._action_names = None if is_default(actions) else _as_text(actions)
        return game

    def forward(self, means: Any) -> Tensor:
        """The sender's utility at each mean: (k, d) -> (k,)."""
        actions, gains = self._replies(means)
        return gains.gather(-1, actions[..., None])[..., 0]

    def action(self, means: Any) -> Tensor:
        """The row number of the action taken at each mean: (k, d) -> (k,)."""
        return self._replies(means)[0]

    def _replies(self, means: Any) -> tuple[Tensor, Tensor]:
        """The action at each mean, and what each action would pay the sender there."""
        lifted = self._lifted(means)
        points = exactly(lifted.reshape(-1, lifted.shape[-1]))
        receiver, sender = self._utilities(points)
        with torch.autocast(points.device.type, enabled=False):
            gains = points @ sender.T
            tie = ties.DOUBLE_TIE if lifted.dtype == torch.float64 else ties.SINGLE_TIE
            actions = ties.Replies(receiver.detach(), tie).favourites(
                points.detach(), gains.detach()
            )
        batch = lifted.shape[:-1]
        return actions.reshape(batch), gains.reshape(*batch, len(sender)).to(lifted.dtype)

    def _utilities(self, like: Tensor) -> tuple[Tensor, Tensor]:
        """The receiver's and the sender's planes, each (actions, d + 1)."""
        receiver = self.receiver.to(like)
        sender = self.sender.to(like).reshape(len(receiver), -1)
        receiver = self._as_planes(receiver)
        if sender.shape[1] > 1:
            return receiver, self._as_planes(sender)
        return receiver, nn.functional.pad(sender, (receiver.shape[1] - 1, 0))

    def _as_planes(self, table: Tensor) -> Tensor:
        if self._order is not None:
            table = table[:, list(self._order)]
        return nn.functional.pad(table, (0, 1)) if self._is_table else table

    def _game(self) -> Game:
        """A copy of the tables as they are now."""
        receiver, sender = self._utilities(torch.zeros((), dtype=torch.float64, device="cpu"))
        planes = [to_numpy(table).copy() for table in (receiver, sender)]
        for name, table in zip(("receiver", "sender"), planes, strict=True):
            _check_size(table, name)
        return Game(planes[0], planes[1], self._state_names, self._action_names)

    @property
    def _dim(self) -> int:
        return self.receiver.shape[1] - (not self._is_table)

    def _as_means(self, means: Any) -> Tensor:
        return as_means(means, self._dim, self._width(), self._state_names)

    def _lifted(self, means: Any) -> Tensor:
        return lift_tensor(self._as_means(means))

    def _width(self) -> str:
        if self._is_table:
            return f"the payoff's table has {self._dim} states"
        return (
            f"the payoff's receiver has {self._dim} slopes an action and then a constant (for a "
            "table with a column for each state, use FiniteActions.from_table)"
        )

    def _smoothed(self, means: Tensor, width: Tensor) -> Tensor:
        """Φ for a receiver whose choice is blurred over `width` round each line of indifference."""
        points = exactly(self._lifted(means))
        receiver, sender = self._utilities(points)
        gaps = receiver[:, None] - receiver  # (actions, actions, d + 1)
        steepness = gaps[..., :-1].detach().norm(dim=-1, keepdim=True)
        parallel = steepness == 0
        margins = torch.einsum("kd,abd->kab", points, gaps / torch.where(parallel, 1, steepness))
        gains = points @ sender.T  # (k, actions)
        loses = (margins < 0) | ((margins == 0) & (gains[:, :, None] < gains[:, None]))
        soft = nn.functional.logsigmoid(margins / width)
        beats = torch.where(parallel[..., 0], torch.where(loses, -np.inf, 0), soft)
        return (beats.sum(-1).softmax(-1) * gains).sum(-1)

    def extra_repr(self) -> str:
        return f"actions={len(self.receiver)}, dim={self._dim}"


def as_game(payoff: Any) -> FiniteActions | None:
    """The payoff, if its two tables say all that it does. Anything else is a plain payoff."""
    return payoff if is_unaltered(payoff, FiniteActions, DEFINING) else None


def game_of(payoff: Any) -> Game | None:
    module = as_game(payoff)
    return None if module is None else module._game()


def _check_size(table: Array, name: str) -> None:
    if max(table.max(), -table.min()) <= LARGEST_UTILITY:
        return
    row, column = np.argwhere(~(np.abs(table) <= LARGEST_UTILITY))[0]
    raise ValueError(
        f"{name} has {table[row, column]} in row {row}, but a utility must be finite and within "
        f"±{LARGEST_UTILITY:g}. {HOW_TO_FORBID}"
    )


def _columns_of(table: Any) -> Labels | None:
    read = table_of(table)
    return read.labels if read else None


def _as_text(labels: Labels | None) -> Names:
    return tuple(map(text_of, labels)) if labels else None


def _takes_labels(hers: Labels | None, his: Labels | None) -> bool:
    """Whether the receiver's table has none of its own, and was matched to his by position."""
    return his is not None and is_default(hers) and not (hers and reordering(his, hers))


def _as_utilities(table: Any, name: str) -> Array:
    return as_array(table, name, for_minus_infinity=HOW_TO_FORBID)


def _in_order_of(sender: Any, receiver: Any) -> Array:
    """The sender's table, with its rows and columns where the receiver has them."""
    _as_utilities(sender, "sender")
    utilities = lined_up(sender, receiver, "sender's actions", "receiver")
    ours, theirs = table_of(sender), table_of(receiver)
    if ours and theirs and len(ours.labels) > 1:
        order = matching(ours.labels, theirs.labels, "sender's columns", "receiver")
        return utilities if order is None else utilities[:, order]
    return utilities


def same_choices(first: Array, second: Array) -> bool:
    """Whether two receivers' utilities differ only in their origin and unit."""
    if first.shape != second.shape:
        return False
    # Steps between neighbours in each column, so that a huge entry drowns no other.
    order = np.argsort(first, axis=0)
    ranked = np.stack([np.take_along_axis(one, order, axis=0) for one in (first, second)])
    steps = np.diff(ranked, axis=1).reshape(2, -1)
    errors = ROUNDING * (np.abs(ranked[:, 1:]) + np.abs(ranked[:, :-1])).reshape(2, -1)
    is_real = np.abs(steps) > errors
    if not is_real[0].any():
        return not is_real[1].any()
    surest = np.argmax(np.abs(steps[0]) / (errors[0] + TINY))
    unit = steps[1, surest] / steps[0, surest]
    allowed = ties.DOUBLE_TIE * np.abs(steps[1]) + errors[1] + unit * errors[0]
    return bool(unit > 0 and (np.abs(steps[1] - unit * steps[0]) <= allowed).all())
