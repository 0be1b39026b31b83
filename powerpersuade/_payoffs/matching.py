"""Put a game's columns in the order of a prior's states or coordinates."""

import copy
import warnings
from typing import Any

import numpy as np

from .._inputs import Names
from .._labels import Labels, listed, matching, places, reordering
from .finite_actions import FiniteActions
from .information import MutualInformation
from .sums import Sum


def matched(payoff: Any, dim: int, names: Names) -> Any:
    """A game with its columns in the prior's order, sharing its tensors. Other payoffs pass.

    So too for the mutual information, and for each term of a sum.
    """
    if isinstance(payoff, Sum):
        return payoff._mapped(lambda term: matched(term, dim, names))
    if isinstance(payoff, MutualInformation):
        return payoff._matched(dim, names)
    if not isinstance(payoff, FiniteActions):
        return payoff
    order = _state_order(payoff, dim, names) if payoff._is_table else _slope_order(payoff, names)
    if payoff._dim != dim:
        raise ValueError(f"the prior has dimension {dim} but {payoff._width()}")
    if order is None and payoff._order is None:
        return payoff
    game = copy.copy(payoff)
    game._order = tuple(order or range(payoff.receiver.shape[1]))
    if own := _column_names(payoff):
        game._state_names = tuple(own[k] for k in game._order)
    return game


def in_one_order(whole: Sum) -> Sum:
    """With the states of all terms in the order of the first that names them."""
    terms = [
        term for _, term in whole._leaves() if isinstance(term, FiniteActions | MutualInformation)
    ]
    named = [term._state_names for term in terms if term._state_names]
    if len(set(named)) < 2:
        return whole
    return matched(whole, len(named[0]), named[0])


def _state_order(game: FiniteActions, dim: int, names: Names) -> list[int] | None:
    """The table's column for each of the prior's states; None if only position can tell."""
    own: Labels | None = _column_names(game)
    if own is None and game._column_labels:
        own = range(game._dim)
    is_matched = own is not None and reordering(own, names or range(dim))
    rows = game._action_names if game._has_own_rows else None
    if names and rows and reordering(rows, names) and not is_matched:
        raise ValueError(
            f"the rows of the payoff's table are labelled {listed(rows)}, which are "
            "the prior's states, and its columns are not. A row must be an action and a column a "
            "state: transpose the table, or label its columns with the states"
        )
    order = matching(own, names or range(dim), "the payoff's table", "the prior")
    if game._has_senders_labels and order and order != sorted(order):
        warnings.warn(
            "the receiver's table has no column labels, so its columns are taken in the sender's "
            f"order, {listed(own or ())}, and not in the prior's; label them to be sure",
            stacklevel=2,
        )
    return order


def _slope_order(game: FiniteActions, names: Names) -> list[int] | None:
    """The column of each of the prior's coordinates, and last the one left, for the constant."""
    labels = game._column_labels
    if not labels or not names:
        return None
    order = places(labels, names)
    if order and len(set(order)) == len(labels) - 1:
        return [*order, *set(range(len(labels))).difference(order)]
    if any(places(labels, [name]) not in (None, [axis]) for axis, name in enumerate(names)):
        warnings.warn(
            f"receiver has the columns {listed(labels)} but the prior has {listed(names)}, so they "
            "are taken by position; use all of the prior's names to have them matched",
            stacklevel=2,
        )
    return None


def _column_names(game: FiniteActions) -> Names:
    """The states in the order of the table's columns, whichever prior it was last matched to."""
    if game._order is None or not game._state_names:
        return game._state_names
    return tuple(game._state_names[column] for column in np.argsort(game._order))
