"""Match the labels of states, actions and columns, whatever their type.

Names are kept and saved as text, so labels are compared through their text: 1, 1.0, True and "1"
are one label, and so are a date and its midnight.
"""

import ast
import re
from collections.abc import Hashable, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any

import numpy as np

Labels = Sequence[Any]

MOST_LISTED = 40  # labels in an error message
LONGEST_LITERAL = 200  # characters: longer text is not taken for a number or a tuple
DURATION = re.compile(r"(?:(-?\d+) days?,? )?\+?(\d+):(\d\d):(\d\d(?:\.\d+)?)")
TRUTHS = {"true": 1, "false": 0}


def text_of(label: Any) -> str:
    if not isinstance(label, tuple):
        return str(label)
    if len(label) == 1:  # as the index of a frame's `value_counts` has
        return text_of(label[0])
    return str(tuple(part.item() if isinstance(part, np.generic) else part for part in label))


def key_of(label: Any) -> Hashable:
    """What the label's text stands for."""
    text = text_of(label)
    if text.lower() in TRUTHS:
        return TRUTHS[text.lower()]
    if len(text) > LONGEST_LITERAL or text[:1] not in set("0123456789-+.("):
        return text
    with suppress(ValueError):
        return int(text)
    with suppress(ValueError):
        return float(text)
    with suppress(ValueError):
        return datetime.fromisoformat(text)
    if parts := DURATION.fullmatch(text):
        days, hours, minutes, seconds = map(float, parts.groups("0"))
        return timedelta(days, seconds, minutes=minutes, hours=hours)
    with suppress(ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
        if text.startswith("("):
            literal = ast.literal_eval(text)
            hash(literal)
            return literal
    return text


def _in_single_precision(label: Any) -> Hashable:
    key = key_of(label)
    is_fraction = isinstance(key, float) and abs(key) < 2**24 and not key.is_integer()
    return float(np.float32(str(key))) if is_fraction else key


def is_default(labels: Labels | None) -> bool:
    """Whether these only count the rows or columns, as pandas' do when none are given."""
    return labels is None or list(labels) == list(range(len(labels)))


def places(given: Labels, wanted: Labels) -> list[int] | None:
    """Where each wanted label is among the given ones. None unless each is there exactly once."""
    # The strictest form first, so that "01" and "1" are told apart where both are there.
    for form in text_of, key_of, _in_single_precision:
        found: dict[Hashable, list[int]] = {}
        for place, label in enumerate(given):
            found.setdefault(form(label), []).append(place)
        matches = [found.get(form(label), []) for label in wanted]
        if all(len(match) == 1 for match in matches):
            return [match[0] for match in matches]
    return None


def reordering(given: Labels, wanted: Labels) -> list[int] | None:
    """The same, if both have the same labels."""
    order = places(given, wanted) if len(given) == len(wanted) else None
    return order if order and len(set(order)) == len(order) else None


def matching(
    given: Labels | None, wanted: Labels | None, name: str, other: str
) -> list[int] | None:
    """The `reordering`; None if only position can tell. Labels that disagree are refused."""
    if given is None or wanted is None or list(given) == list(wanted):
        return None
    if order := reordering(given, wanted):
        return order
    if is_default(given) or is_default(wanted):
        return None
    raise ValueError(
        f"{name} is labelled {listed(given)} but {other} has {listed(wanted)}; they must have "
        "the same labels, each once, in any order"
    )


def listed(labels: Labels) -> str:
    shown = repr(list(labels[:MOST_LISTED]))
    if len(labels) > MOST_LISTED:
        return f"{shown} and {len(labels) - MOST_LISTED} more"
    return shown
