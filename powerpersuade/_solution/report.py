"""A solution as a table, as text and as HTML."""

import math
import sys
import textwrap
from html import escape
from typing import TYPE_CHECKING, Any

from .._inputs import Array, Names

if TYPE_CHECKING:
    from .solution import Solution

WIDTH = 88
SHOWN_SIGNALS = 20
SHOWN_STATES = 10  # of a belief
SHORT = 19  # lines of a summary that has a sentence to tell the shape

Rows = list[list[str]]  # a header, then the cells


def axis_names(names: Names, dim: int) -> list[str]:
    return list(names) if names else ["y"] if dim == 1 else [f"y{k + 1}" for k in range(dim)]


def state_names(solution: "Solution") -> list[str]:
    return list(solution.names or (f"state {k}" for k in range(solution.means.shape[1])))


def action_names(solution: "Solution") -> list[Any] | None:
    if solution.actions is None:
        return None
    names, actions = solution._action_names, solution.actions.tolist()
    return [names[action] for action in actions] if names else actions


def likelihoods(solution: "Solution") -> Array:
    """P(signal | state) over categories, (states, signals). NaN for a state that never occurs."""
    joint = solution.means.T * solution.masses
    return (joint / joint.sum(1, keepdim=True)).numpy()


def stands_in(solution: "Solution") -> bool:
    """Whether many thin signals take the place of revealing."""
    return solution._stand_ins is not None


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
    if actions := action_names(solution):
        columns["action"] = actions
    return columns


def text(solution: "Solution") -> str:
    facts = _facts(solution)
    width = max(map(len, facts))
    lines = [_title(solution), *(f"  {name:<{width}}  {fact}" for name, fact in facts.items())]
    for paragraph in filter(None, (solution.message, _printable(_policy(solution)))):
        lines += textwrap.wrap(paragraph, WIDTH, initial_indent="  ", subsequent_indent="  ")
    room = SHORT - len(lines) - 2 if solution._sentence else SHOWN_SIGNALS
    for caption, rows in _tables(solution, room):
        rows = [[_printable(cell) for cell in row] for row in rows]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines += ["", *[f"  {caption}"] * bool(caption)]
        lines += ["  " + "  ".join(map(str.rjust, row, widths)) for row in rows]
    return _encodable("\n".join(lines))


def html(solution: "Solution") -> str:
    def line(cells: list[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    facts = "".join(line([name, fact], "td") for name, fact in _facts(solution).items())
    parts = [f"<p><b>{escape(_title(solution))}</b></p><table>{facts}</table>"]
    parts += [f"<p>{escape(words)}</p>" for words in (solution.message, _policy(solution)) if words]
    for caption, (head, *body) in _tables(solution, SHOWN_SIGNALS):
        parts += [f"<p>{escape(caption)}</p>"] * bool(caption)
        parts.append(f"<table>{line(head, 'th')}{''.join(line(row, 'td') for row in body)}</table>")
    return f"<div>{''.join(parts)}</div>"


def _title(solution: "Solution") -> str:
    count = len(solution.masses)
    kind = f"a randomised policy (eps = {solution.eps:.3g})" if solution.eps else "a partition"
    if solution._lottery is not None:
        kind = f"a mix of {len(solution._rule().diagrams())} policies"
    elif solution._beliefs and solution.eps:
        kind = "a randomised policy"
    if solution._revealing is not None:
        return f"Solution: a policy that reveals, with {count} signal{'s' * (count != 1)}"
    signals = f"{count} signal{'s' * (count != 1)}"
    return f"Solution: {kind} with {signals}" + ", some in the place of revealing" * stands_in(
        solution
    )


def _policy(solution: "Solution") -> str:
    return solution._sentence and f"Policy: {solution._sentence}."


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
    if solution._multipliers:
        facts["multipliers"] = ", ".join(f"{cost:.5g}" for cost in solution._multipliers)
    return facts | {"status": solution.status}


def _tables(solution: "Solution", room: int) -> list[tuple[str, Rows]]:
    """Each with its caption, and with at most `room` rows."""
    if solution._beliefs:
        return _belief_tables(solution)
    if room < 3:
        return []
    if solution._revealing is None and not stands_in(solution):
        return [("", _rows(list(table(solution).items()), room))]
    found = solution.regions
    columns = [("region", [r.kind for r in found]), ("mass", [r.mass for r in found])]
    if found[0].interval:
        columns += [
            (end, [r.interval[k] for r in found if r.interval])
            for k, end in enumerate(("from", "to"))
        ]
    return [("", _rows(columns, room))]


def _belief_tables(solution: "Solution") -> list[tuple[str, Rows]]:
    states, actions, means = state_names(solution), action_names(solution), solution.means.numpy()
    numbers = list(range(len(means)))
    columns = [("signal", numbers), *([("action", actions)] if actions else [])]
    columns.append(("probability", solution.masses.tolist()))
    if len(states) <= SHOWN_STATES:
        columns += [(f"P({name})", means[:, k].round(6).tolist()) for k, name in enumerate(states)]
    else:
        columns.append(("belief", [_likeliest(states, belief) for belief in means]))
    columns.append(("payoff", solution.payoffs.tolist()))
    shares = likelihoods(solution).round(6)
    heads = [
        f"{k}: {actions[k]}" if actions and solution._action_names else f"signal {k}"
        for k in numbers
    ]
    given: list[tuple[str, Any]] = [("state", states), *zip(heads, shares.T.tolist(), strict=True)]
    if len(heads) > SHOWN_STATES:
        given[1:] = [("signals", [_likeliest(list(map(str, numbers)), row) for row in shares])]
    return [("", _rows(columns, SHOWN_SIGNALS)), ("P(signal | state)", _rows(given, SHOWN_SIGNALS))]


def _likeliest(names: list[str], chances: Array) -> str:
    order = [k for k in (-chances).argsort(kind="stable") if chances[k] > 0]
    return ", ".join(
        [f"{names[k]}: {chances[k]:.3g}" for k in order[:3]] + ["…"] * (len(order) > 3)
    )


def _rows(columns: list[tuple[str, Any]], most: int) -> Rows:
    """The header and the cells as text, without the middle of a long list."""
    rows = [list(map(_cell, row)) for row in zip(*(cells for _, cells in columns), strict=True)]
    if len(rows) > most:
        rows[most // 2 : len(rows) - (most - 1) // 2] = [["…"] * len(columns)]
    return [[name for name, _ in columns], *rows]


def _cell(value: Any) -> str:
    return value if isinstance(value, str) else "" if math.isnan(value) else f"{value:.6g}"


def _printable(label: str) -> str:
    """Keep a line break or an escape code in a user's label from acting on the terminal."""
    return _encodable("".join(char if char.isprintable() else repr(char)[1:-1] for char in label))


def _encodable(text: str) -> str:
    """What the terminal cannot show is spelt out, or `print` would raise."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    for sign, plain in ("±", "+/-"), ("…", "..."):
        text = text if sign.encode(encoding, "ignore") else text.replace(sign, plain)
    return text.encode(encoding, "backslashreplace").decode(encoding)
