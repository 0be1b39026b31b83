"""A solution as a table, as text and as HTML."""

import math
import textwrap
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

from .._inputs import Array
from . import status
from .layout import WIDTH, Column, Rows, encodable, fits, lines_of, printable, rows_of, told_apart
from .regions import SHOWN_SIGNALS, axis_names, counted

if TYPE_CHECKING:
    from .solution import Solution

SHOWN_STATES = 10  # of a belief
FEW_COORDINATES, MOST_COORDINATES = 3, 8  # so many are always shown, and no more can fit
SHORT = 19  # lines of a summary that has a sentence to tell the shape


def state_names(solution: "Solution") -> list[str]:
    return list(solution.names or (f"state {k}" for k in range(solution.means.shape[1])))


def action_names(solution: "Solution") -> list[Any] | None:
    if solution.actions is None:
        return None
    if solution._audience:
        return solution._audience.profiles(solution.actions.numpy())
    actions = solution.actions.tolist()
    if names := solution._receiver.action_names:
        return [names[action] for action in actions]
    return actions


def _action_columns(solution: "Solution") -> list[Column]:
    """One for each receiver, if the payoff was a game."""
    audience = solution._audience
    if solution.actions is None:
        return []
    if audience is None:
        return [("action", action_names(solution))]
    columns = audience.columns(solution.actions.numpy())
    if audience.messages is None:
        return columns
    return [("message", audience.messages.tolist()), *columns]


def signal_labels(solution: "Solution", unnamed: str = "") -> list[str]:
    """Each signal's name; or its number, with the name of its action or after `unnamed`."""
    if solution.signal_names:
        return list(solution.signal_names)
    if solution._receiver.action_names or solution._audience:
        return [f"{k}: {action}" for k, action in enumerate(action_names(solution) or [])]
    return [f"{unnamed}{k}" for k in range(len(solution.masses))]


def short_labels(solution: "Solution") -> list[str]:
    return list(solution.signal_names or map(str, range(len(solution.masses))))


def likelihoods(solution: "Solution") -> Array:
    """P(signal | state) over categories, (states, signals). NaN for a state that never occurs."""
    joint = solution.means.T * solution.masses
    return (joint / joint.sum(1, keepdim=True)).numpy()


def stands_in(solution: "Solution") -> bool:
    """Whether many thin signals take the place of revealing."""
    return solution._shape.stand_ins is not None


def statistics_told(solution: "Solution") -> Array:
    """How many statistics each signal reveals, or stands in for revealing."""
    stood_in = solution._shape.stand_ins
    return solution._policy.revealed if stood_in is None else solution._policy.revealed + stood_in


def message(solution: "Solution") -> str:
    """What the status means, what to do about it, and how far the bound can be trusted."""
    return f"{_remedy(solution)} {_caveat(solution)}"


def _remedy(solution: "Solution") -> str:
    remedy = status.REMEDIES[solution.status]
    if solution._audience and len(solution._audience.names) > 1:
        return status.SEVERAL_REMEDIES.get(solution.status, remedy)
    if solution.status not in (status.LIMIT, status.STALLED):
        return remedy
    if solution.status == status.STALLED and solution._why_unbounded:
        return status.BRACKETED
    if solution.status == status.STALLED and solution.actions is not None:
        return status.GAME_STALLED
    if solution.status == status.LIMIT and _could_reveal(solution):
        return status.STAND_INS
    # A game never needs to reveal, and constraints may forbid it.
    may_reveal = solution.actions is None and not len(solution.multipliers)
    if may_reveal and solution.full_information > solution.value + solution.value_error:
        return f"{remedy} {status.REVEALING_EARNS_MORE}"
    return remedy


def _could_reveal(solution: "Solution") -> bool:
    """Whether thin signals stand in for more than fans, which no policy of ours tells exactly."""
    stood_in = solution._shape.stand_ins
    return stood_in is not None and (stood_in > 0).sum() > sum(map(len, solution._shape.fans))


def _caveat(solution: "Solution") -> str:
    if not math.isfinite(solution.upper_bound):
        return f"No useful upper bound could be had: {solution._why_unbounded or status.OUTGROWN}."
    if solution.proved:
        return status.PROVED
    sentences = [status.NUMERICAL]
    if solution._why_unbounded:
        sentences.append(f"It is loose: {solution._why_unbounded}.")
    if solution._why_unproved:
        sentences.append(f"The proof failed: {solution._why_unproved}.")
    return " ".join(sentences)


def table(solution: "Solution") -> dict[str, list[Any]]:
    columns = {"signal": list(range(len(solution.masses))), "mass": solution.masses.tolist()}
    for name, means in zip(
        axis_names(solution.names, solution.means.shape[1]), solution.means.T, strict=True
    ):
        columns[_unused(f"mean {name}", columns)] = means.tolist()
    columns["payoff"] = solution.payoffs.tolist()
    for name, actions in _action_columns(solution):
        columns[_unused(name, columns)] = actions
    if solution.signal_names:
        columns["name"] = list(solution.signal_names)
    if solution._policy.revealed.any():
        columns["reveals"] = (solution._policy.revealed > 0).tolist()
    return columns


def _first_columns(solution: "Solution") -> list[Column]:
    columns: list[Column] = [("signal", list(range(len(solution.masses))))]
    if solution.signal_names:
        columns.append(("name", list(solution.signal_names)))
    return columns


def _unused(label: str, columns: dict[str, Any]) -> str:
    """Two of the user's names may be the same, or be one of ours."""
    while label in columns:
        label += "'"
    return label


def text(solution: "Solution") -> str:
    facts = _facts(solution)
    width = max(map(len, facts))
    lines = [_title(solution), *(f"  {name:<{width}}  {fact}" for name, fact in facts.items())]
    for paragraph in filter(None, (solution.message, printable(_policy(solution)))):
        lines += textwrap.wrap(paragraph, WIDTH, initial_indent="  ", subsequent_indent="  ")
    room = SHORT - len(lines) - 2 if solution._shape.sentence else SHOWN_SIGNALS
    for caption, rows in _tables(solution, room):
        lines.append("")
        if caption:
            lines.append(f"  {caption}")
        lines += lines_of(rows)
    return encodable("\n".join(lines))


def html(solution: "Solution") -> str:
    def line(cells: list[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    facts = "".join(line([name, fact], "td") for name, fact in _facts(solution).items())
    parts = [f"<p><b>{escape(_title(solution))}</b></p><table>{facts}</table>"]
    parts += [f"<p>{escape(words)}</p>" for words in (solution.message, _policy(solution)) if words]
    for caption, (head, *body) in _tables(solution, SHOWN_SIGNALS):
        if caption:
            parts.append(f"<p>{escape(caption)}</p>")
        parts.append(f"<table>{line(head, 'th')}{''.join(line(row, 'td') for row in body)}</table>")
    return f"<div>{''.join(parts)}</div>"


def _title(solution: "Solution") -> str:
    kind = solution._policy.title(with_eps=not solution._backdrop.beliefs)
    signals = counted(len(solution.masses), "signal")
    if stands_in(solution) and not solution._policy.revealed.any():
        signals += ", some in the place of revealing"
    if audience := solution._audience:
        manner = "private" if audience.private else "public"
        signals += f", in {manner} to {counted(len(audience.names), 'receiver')}"
    return f"Solution: {kind} with {signals}"


def _policy(solution: "Solution") -> str:
    return solution._shape.sentence and f"Policy: {solution._shape.sentence}."


def _facts(solution: "Solution") -> dict[str, str]:
    error = f" ± {solution.value_error:.1e}" if solution.value_error else ""
    facts = {"value": f"{solution.value:.7g}{error}", "upper bound": "none"}
    if math.isfinite(solution.upper_bound):
        facts["upper bound"] = f"{solution.upper_bound:.7g} (gap {solution.gap:.1e})"
    for name, base in (
        ("no information", solution.no_information),
        ("full information", solution.full_information),
    ):
        facts[name] = _why_no_baseline(solution)
        if math.isfinite(base):
            facts[name] = f"{base:.5g} (gain {solution.value - base:+.4g})"
    facts |= _receivers_facts(solution)
    if len(solution.multipliers):
        facts["multipliers"] = ", ".join(f"{cost:.5g}" for cost in solution.multipliers.tolist())
    return facts | {"status": solution.status}


def _why_no_baseline(solution: "Solution") -> str:
    if solution._audience is None:
        return "undefined"
    return "not computed" if solution._audience.private else "no pure equilibrium"


def _receivers_facts(solution: "Solution") -> dict[str, str]:
    welfare, audience = solution.receiver_welfare, solution._audience
    if welfare is None:
        return {}
    if audience is None or isinstance(welfare, float):
        return {"receiver's welfare": f"{welfare:.7g}"}
    each = zip(audience.names, welfare.tolist(), strict=True)
    facts = {f"{printable(name)} earns": f"{earned:.7g}" for name, earned in each}
    full = solution.full_information
    if audience.sampled_states and math.isfinite(full):
        facts["full information"] = f"about {full:.3g} (from {audience.sampled_states} states)"
    return facts


def _tables(solution: "Solution", room: int) -> list[tuple[str, Rows]]:
    """Each with its caption, and with at most `room` rows."""
    if solution._backdrop.beliefs:
        return _belief_tables(solution)
    if room < 3:
        return []
    if not solution._policy.revealed.any() and not stands_in(solution):
        return [_signal_table(solution, room)]
    return [("", rows_of(_region_columns(solution), room))]


def _signal_table(solution: "Solution", room: int) -> tuple[str, Rows]:
    """Of many coordinates, as many as fit of those that the signal tells most about."""
    masses, means = solution.masses.numpy(), solution.means.numpy()
    dim = means.shape[1]
    names = axis_names(solution.names, dim)
    form = "E[{}]" if any(name.lower().startswith("mean") for name in names) else "mean {}"
    spreads = np.ptp(solution._backdrop.view, axis=0)
    told = masses @ np.square((means - masses @ means) / np.where(spreads > 0, spreads, 1))
    before = [*_first_columns(solution), ("mass", masses)]
    after = [("payoff", solution.payoffs.tolist()), *_action_columns(solution)]
    for count in range(min(dim, MOST_COORDINATES), 0, -1):
        shown = np.sort(np.argsort(-told, kind="stable")[:count])
        coordinates = [(form.format(names[axis]), told_apart(means[:, axis])) for axis in shown]
        rows = rows_of([*before, *coordinates, *after], room)
        if fits(rows) or count <= FEW_COORDINATES:
            break
    if count == dim:
        return "", rows
    return f"The {count} of {dim} coordinates that move most; table() has all", rows


def _region_columns(solution: "Solution") -> list[Column]:
    kinds, masses, intervals, _ = zip(*solution.regions, strict=True)
    columns = [("region", kinds), ("mass", masses)]
    if intervals[0]:
        lows, highs = zip(*intervals, strict=True)
        columns += [("from", lows), ("to", highs)]
    return columns


def _belief_tables(solution: "Solution") -> list[tuple[str, Rows]]:
    beliefs = ("", rows_of(_belief_columns(solution), SHOWN_SIGNALS))
    if solution._audience:
        return [("Who is told what", rows_of(_advice_columns(solution), SHOWN_SIGNALS)), beliefs]
    return [beliefs, ("P(signal | state)", rows_of(_likelihood_columns(solution), SHOWN_SIGNALS))]


def _advice_columns(solution: "Solution") -> list[Column]:
    """A row for each state and each signal that is sent in it."""
    shares = likelihoods(solution)
    states, signals = np.nonzero(shares > 0)
    names = state_names(solution)
    advice = [(name, [cells[k] for k in signals]) for name, cells in _action_columns(solution)]
    return [
        ("state", [names[state] for state in states]),
        ("signal", signals.tolist()),
        *advice,
        ("P(signal | state)", shares[states, signals].tolist()),
    ]


def _belief_columns(solution: "Solution") -> list[Column]:
    states = state_names(solution)
    means = solution.means.numpy()
    columns = _first_columns(solution) + _action_columns(solution)
    columns.append(("probability", solution.masses.tolist()))
    if len(states) <= SHOWN_STATES:
        columns += [(f"P({name})", means[:, k].round(6).tolist()) for k, name in enumerate(states)]
    else:
        columns.append(("belief", [_likeliest(states, belief) for belief in means]))
    return [*columns, ("payoff", solution.payoffs.tolist())]


def _likelihood_columns(solution: "Solution") -> list[Column]:
    shares = likelihoods(solution).round(6)
    states = ("state", state_names(solution))
    count = len(solution.masses)
    if count <= SHOWN_STATES:
        return [states, *zip(signal_labels(solution, "signal "), shares.T.tolist(), strict=True)]
    numbers = list(map(str, range(count)))
    return [states, ("signals", [_likeliest(numbers, row) for row in shares])]


def _likeliest(names: list[str], chances: Array) -> str:
    order = [k for k in (-chances).argsort(kind="stable") if chances[k] > 0]
    words = [f"{names[k]}: {chances[k]:.3g}" for k in order[:3]]
    if len(order) > 3:
        words.append("…")
    return ", ".join(words)
