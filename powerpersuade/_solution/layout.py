"""Tables and labels as text that fits a terminal."""

import math
import sys
from typing import Any

import numpy as np

from .._inputs import Array
from .._numbers import NEGLIGIBLE

WIDTH = 88
DIGITS = 6
INDENT = GAP = "  "

Column = tuple[str, Any]  # a heading and its cells
Rows = list[list[str]]  # a header, then the cells


def rows_of(columns: list[Column], most: int) -> Rows:
    """The header and the cells as text, without the middle of a long list."""
    rows = [list(map(_cell, row)) for row in zip(*(cells for _, cells in columns), strict=True)]
    if len(rows) > most:
        rows[most // 2 : len(rows) - (most - 1) // 2] = [["…"] * len(columns)]
    return [[name for name, _ in columns], *rows]


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return value
    return "" if math.isnan(value) else f"{value:.{DIGITS}g}"


def told_apart(numbers: Array) -> list[str]:
    """With more digits if they all lie far from 0, as times do."""
    size, spread = np.abs(numbers).max(), np.ptp(numbers)
    shared = math.log10(size / spread) if spread > NEGLIGIBLE * size else 0
    return [f"{number:.{max(DIGITS, int(shared) + DIGITS // 2 + 1)}g}" for number in numbers]


def fits(rows: Rows) -> bool:
    return sum(len(GAP) + width for width in _widths(rows)) <= WIDTH


def _widths(rows: Rows) -> list[int]:
    return [max(map(len, column)) for column in zip(*rows, strict=True)]


def lines_of(rows: Rows) -> list[str]:
    """A table that is too wide goes on below, with its first column again."""
    rows = [[printable(cell) for cell in row] for row in rows]
    count = len(rows[0])
    while count > 2 and not fits([row[:count] for row in rows]):
        count -= 1
    widths = _widths(rows)
    lines = [INDENT + GAP.join(map(str.rjust, row[:count], widths)) for row in rows]
    if count == len(rows[0]):
        return lines
    return [*lines, "", *lines_of([row[:1] + row[count:] for row in rows])]


def printable(label: str) -> str:
    """Keep a line break or an escape code in a user's label from acting on the terminal."""
    return encodable("".join(char if char.isprintable() else repr(char)[1:-1] for char in label))


def encodable(text: str) -> str:
    """What the terminal cannot show is spelt out, or `print` would raise."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    for sign, plain in ("±", "+/-"), ("…", "..."):
        if not sign.encode(encoding, "ignore"):
            text = text.replace(sign, plain)
    return text.encode(encoding, "backslashreplace").decode(encoding)
