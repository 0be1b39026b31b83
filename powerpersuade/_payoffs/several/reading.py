"""Check what the user writes about several receivers, and put it in tables."""

import itertools
import math
import operator
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence, Set
from typing import Any, NamedTuple

import numpy as np
from torch import Tensor

from ..._inputs import Array, as_array, as_number
from ..._labels import Labels, listed, places, text_of
from ..._tables import items_of, table_of, vector_of
from ..finite_actions import HOW_TO_FORBID, LARGEST_UTILITY, FiniteActions
from .limits import check_size
from .parties import blank_tables


class Tables(NamedTuple):
    utilities: Array  # (receivers, profiles, d + 1)
    sender: Array  # (profiles, d + 1)
    counts: tuple[int, ...]


def by_receiver(utilities: Any) -> dict[Any, Any]:
    """Each receiver's array under her name, or else under her number."""
    if isinstance(utilities, Mapping):
        arrays = dict(utilities)
    elif isinstance(utilities, list | tuple | np.ndarray | Tensor) and np.iterable(utilities):
        arrays = dict(enumerate(utilities))
    else:
        raise TypeError(
            "utilities must be a list with an array for each receiver, or a dict that names them, "
            f"not {type(utilities).__name__}"
        )
    if not arrays:
        raise ValueError("utilities is empty; expected an array for each receiver")
    return arrays


def labelled_game(arrays: dict[Any, Any], sender: Any, is_table: bool) -> FiniteActions | None:
    """For one receiver, if her table or the sender's is a frame or a Series."""
    first, *others = arrays.values()
    if others or not (table_of(first) or table_of(sender) or vector_of(sender)):
        return None
    return FiniteActions.from_table(first, sender) if is_table else FiniteActions(first, sender)


def read_arrays(arrays: dict[Any, Any], sender: Any, is_table: bool) -> Tables:
    shape = _common_shape(arrays, is_table)
    padding = int(is_table)  # a table lacks the constant
    counts, width = shape[:-1], shape[-1]
    check_size(counts, width + padding)
    if _shape_of(sender, "sender") not in (shape, counts, (*counts, 1)):
        raise ValueError(
            f"sender has shape {_shape_of(sender, 'sender')} but the utilities have {shape}; "
            f"expected the same, or {counts}"
        )
    profiles = math.prod(counts)
    utilities = blank_tables(len(arrays), profiles, width + padding)
    for table, (name, array) in zip(utilities, arrays.items(), strict=True):
        table[:, :width] = _as_utilities(array, f"utilities[{name!r}]").reshape(profiles, width)
    given = _as_utilities(sender, "sender").reshape(profiles, -1)
    planes = np.zeros((profiles, width + padding))
    if given.shape[1] == 1:
        planes[:, -1:] = given
    else:
        planes[:, :width] = given
    return Tables(utilities, planes, counts)


def _common_shape(arrays: dict[Any, Any], is_table: bool) -> tuple[int, ...]:
    shapes = {name: _shape_of(array, f"utilities[{name!r}]") for name, array in arrays.items()}
    first, shape = next(iter(shapes.items()))
    for name, other in shapes.items():
        if other != shape:
            raise ValueError(
                f"utilities[{name!r}] has shape {other} but utilities[{first!r}] has {shape}; each "
                "receiver's array has an axis for every receiver's actions, in one order"
            )
    narrowest = 1 if is_table else 2  # one state, or a slope and the constant
    if len(shape) != len(arrays) + 1 or not all(shape) or shape[-1] < narrowest:
        axes = ", ".join(f"A_{number + 1}" for number in range(len(arrays)))
        last_axis = "states" if is_table else "d + 1"
        raise ValueError(
            f"utilities has {len(arrays)} arrays of shape {shape}; expected ({axes}, {last_axis}): "
            "an axis for each receiver's actions, and then one more"
        )
    return shape


def _shape_of(array: Any, name: str) -> tuple[int, ...]:
    """Without a copy where it can be, since that may be too large to make."""
    if hasattr(array, "shape") and not table_of(array):
        return tuple(array.shape)
    return _as_utilities(array, name).shape


def _as_utilities(array: Any, name: str) -> Array:
    numbers = as_array(array, name, for_minus_infinity=HOW_TO_FORBID)
    if numbers.size and max(numbers.max(), -numbers.min()) > LARGEST_UTILITY:
        raise ValueError(f"{name} has a number beyond ±{LARGEST_UTILITY:g}. {HOW_TO_FORBID}")
    return numbers


def check_lengths(menus: Iterable[Any], states: Any) -> None:
    """Before they are listed, since a range may be too long for that."""
    *counts, width = (operator.length_hint(labels, 1) for labels in (*menus, states))
    check_size(counts, width + 1)


def as_labels(given: Any, name: str) -> list[Any]:
    """Those of some actions or states, which their text must tell apart."""
    labels = _as_list(given, name)
    if not labels:
        raise ValueError(f"{name} is empty")
    if len(set(map(text_of, labels))) < len(labels):
        raise ValueError(f"{name} has a label twice: {listed(labels)}")
    return labels


def _as_list(given: Any, name: str) -> list[Any]:
    if isinstance(given, str | bytes | Set) or not np.iterable(given):
        raise TypeError(f"{name} must be a list, not {given!r}")
    if items := items_of(given):
        return items
    return given.tolist() if hasattr(given, "tolist") else list(given)


def tabulated(
    actions: dict[Any, list[Any]],
    states: list[Any],
    utilities: Callable[[dict[Any, Any], Any], Any],
    sender: Callable[[dict[Any, Any], Any], Any],
) -> tuple[dict[Any, Array], Array]:
    """Each receiver's array and the sender's, (A_1, …, A_n, states)."""
    for name, function in ("utilities", utilities), ("sender", sender):
        if not callable(function):
            raise TypeError(f"{name} must be a function of (profile, state), not {function!r}")
    counts = tuple(map(len, actions.values()))
    check_size(counts, len(states) + 1)
    tables = np.empty((math.prod(counts), len(states), len(actions) + 1))
    for table, taken in zip(tables, itertools.product(*actions.values()), strict=True):
        profile = dict(zip(actions, taken, strict=True))
        for row, state in zip(table, states, strict=True):
            row[:] = _payoffs(profile, state, utilities, sender)
    *hers, his = np.moveaxis(tables, -1, 0).reshape(-1, *counts, len(states))
    return dict(zip(actions, hers, strict=True)), his


def _payoffs(
    profile: dict[Any, Any], state: Any, utilities: Callable[..., Any], sender: Callable[..., Any]
) -> list[float]:
    """The receivers', and then the sender's. Each call gets a profile that it may change."""
    earned = utilities(dict(profile), state)
    if not isinstance(earned, Mapping) or earned.keys() != profile.keys():
        raise ValueError(
            f"utilities({profile!r}, {state!r}) gave {earned!r}; expected a dict with a number for "
            f"each of {listed(list(profile))}"
        )
    numbers = [*(earned[name] for name in profile), sender(dict(profile), state)]
    if all(isinstance(number, int | float) and math.isfinite(number) for number in numbers):
        return numbers
    call = f"({profile!r}, {state!r})"
    names = [*(f"utilities{call}[{name!r}]" for name in profile), f"sender{call}"]
    if missing := [name for number, name in zip(numbers, names, strict=True) if number is None]:
        raise TypeError(f"{missing[0]} is None; expected a number")
    return [
        as_number(as_array(number, name, HOW_TO_FORBID), name)
        for number, name in zip(numbers, names, strict=True)
    ]


def read_knows(knows: Any, receivers: Labels, states: Labels) -> Array | None:
    """(receivers, states + 1), with each receiver's labels numbered. None if nobody sees anything.

    The last column goes with the constant, which is 0 in a table.
    """
    if knows is None:
        return None
    numbers = np.zeros((len(receivers), len(states) + 1), dtype=int)
    for row, name, seen in zip(numbers, receivers, _in_order(knows, receivers), strict=True):
        if seen is not None:
            row[:-1] = _numbered(seen, f"knows[{name!r}]", states)
    return numbers if numbers.any() else None


def _in_order(knows: Any, receivers: Labels) -> Sequence[Any]:
    if hasattr(knows, "columns"):  # a frame, with a column for each receiver
        knows = {name: knows[name] for name in knows.columns}
    if isinstance(knows, Mapping):
        if strangers := [name for name in knows if name not in receivers]:
            raise ValueError(
                f"knows names {listed(strangers)} but the receivers are {listed(receivers)}"
            )
        return [knows.get(name) for name in receivers]
    each = _as_list(knows, "knows")
    if len(each) != len(receivers):
        raise ValueError(
            f"knows has {len(each)} entries but there are {len(receivers)} receivers; expected "
            "for each a label for each state, or None"
        )
    return each


def _numbered(seen: Any, name: str, states: Labels) -> list[int]:
    labels = _by_state(seen, name, states)
    if len(labels) != len(states):
        raise ValueError(
            f"{name} has shape ({len(labels)},) but the states have ({len(states)},); expected a "
            "label for each state"
        )
    if not all(isinstance(label, Hashable) and label == label for label in labels):
        raise ValueError(f"{name} must hold labels such as text or numbers, not {listed(labels)}")
    return _by_first_sight(labels)


def renumbered(knows: Array) -> Array:
    """For states in a new order, so that the same knowledge has the same numbers."""
    return np.array([[*_by_first_sight(row[:-1]), 0] for row in knows.tolist()])


def _by_first_sight(labels: list[Any]) -> list[int]:
    numbers: dict[Hashable, int] = {}
    return [numbers.setdefault(label, len(numbers)) for label in labels]


def _by_state(seen: Any, name: str, states: Labels) -> list[Any]:
    """A dict, or a Series with an index of its own, is matched to the states by name."""
    if isinstance(seen, Mapping):
        keys, labels = list(seen), list(seen.values())
    else:
        vector = vector_of(seen)
        labels = _as_list(seen, name)
        if not vector or vector.rows in (None, list(range(len(labels)))):
            return labels
        keys = list(vector.rows or ())
    order = places(keys, states)
    if order is None:
        raise ValueError(
            f"{name} is for {listed(keys)} but the states are {listed(states)}. Only from_function "
            "names them; for from_table, list the labels in the order of the arrays' last axis"
        )
    return [labels[place] for place in order]
