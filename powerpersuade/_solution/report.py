"""A solution as a table, as text and as HTML."""

import math
import sys
import textwrap
from html import escape
from typing import TYPE_CHECKING, Any

from .._inputs import Names

if TYPE_CHECKING:
    from .solution import Solution

SHOWN_SIGNALS = 20


def axis_names(names: Names, dim: int) -> list[str]:
    return list(names) if names else ["y"] if dim == 1 else [f"y{k + 1}" for k in range(dim)]


def table(solution: "Solution") -> dict[str, list[Any]]:
    columns = {"signal": list(range(len(solution.masses))), "mass": solution.masses.tolist()}
    for name, means in zip(
        axis_names(solution.names, solution.means.shape[1]), solution.means.T, strict=True
    ):
        label = f"mean {name}"
        while label in columns:  # a table may have two columns of one name
            label += "'"
        columns[label] = means.tolist()
    columns["payoff"] = solution.payoffs.tolist()
    if solution.actions is not None:
        columns["action"] = solution.actions.tolist()
    return columns


def text(solution: "Solution") -> str:
    facts = _facts(solution)
    width = max(map(len, facts))
    rows = [[_printable(cell) for cell in row] for row in _rows(solution)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    summary = "\n".join(
        [
            _title(solution),
            *(f"  {name:<{width}}  {fact}" for name, fact in facts.items()),
            textwrap.fill(solution.message, 88, initial_indent="  ", subsequent_indent="  "),
            "",
            *("  " + "  ".join(map(str.rjust, row, widths)) for row in rows),
        ]
    )
    return _encodable(summary)


def html(solution: "Solution") -> str:
    def line(cells: list[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    head, *body = _rows(solution)
    facts = "".join(line([name, fact], "td") for name, fact in _facts(solution).items())
    signals = line(head, "th") + "".join(line(row, "td") for row in body)
    return (
        f"<div><p><b>{escape(_title(solution))}</b></p><table>{facts}</table>"
        f"<p>{escape(solution.message)}</p><table>{signals}</table></div>"
    )


def _title(solution: "Solution") -> str:
    count = len(solution.masses)
    kind = f"a randomised policy (eps = {solution.eps:.3g})" if solution.eps else "a partition"
    return f"Solution: {kind} with {count} signal{'s' * (count != 1)}"


def _facts(solution: "Solution") -> dict[str, str]:
    error = f" ± {solution.value_error:.1e}" if solution.value_error else ""
    facts = {"value": f"{solution.value:.7g}{error}", "upper bound": "none"}
    if math.isfinite(solution.upper_bound):
        facts["upper bound"] = f"{solution.upper_bound:.7g} (gap {solution.gap:.1e})"
    for name, base in (
        ("no information", solution.no_information),
        ("full information", solution.full_information),
    ):
        facts[name] = (
            f"{base:.5g} (gain {solution.value - base:+.4g})"
            if math.isfinite(base)
            else "undefined"
        )
    if solution.receiver_welfare is not None:
        facts["receiver's welfare"] = f"{solution.receiver_welfare:.7g}"
    return facts | {"status": solution.status}


def _rows(solution: "Solution") -> list[list[str]]:
    """The header and the signals as text, without the middle of a long list."""
    columns = table(solution)
    rows = [[f"{cell:.6g}" for cell in row] for row in zip(*columns.values(), strict=True)]
    if len(rows) > SHOWN_SIGNALS:
        rows[SHOWN_SIGNALS // 2 : -SHOWN_SIGNALS // 2] = [["…"] * len(columns)]
    return [list(columns), *rows]


def _printable(label: str) -> str:
    """Keep a line break or an escape code in a user's label from acting on the terminal."""
    return _encodable("".join(char if char.isprintable() else repr(char)[1:-1] for char in label))


def _encodable(text: str) -> str:
    """What the terminal cannot show is spelt out, or `print` would raise."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    for sign, plain in ("±", "+/-"), ("…", "..."):
        text = text if sign.encode(encoding, "ignore") else text.replace(sign, plain)
    return text.encode(encoding, "backslashreplace").decode(encoding)
