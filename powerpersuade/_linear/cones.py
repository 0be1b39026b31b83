"""Many small linear programs at once: max c · x over x ≥ 0, where G x ≥ 0 and Σ x ≤ 1.

It is the simplex method on a stack of tableaux, since a call of HiGHS for each would take
far longer. Nothing here is trusted: the caller checks whatever it uses.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch

from .._inputs import Array

LEAST_PIVOT = 1e-9  # in a row whose largest entry was 1
LEAST_GAIN = 1e-12  # of the largest gain
NUDGE = 1e-9  # each row is eased by about this, and by a different amount, so that none cycles
SHORTLISTED = 8  # columns for each row, in a round
SHORTLIST_SHARE = 0.1  # of all columns: a longer shortlist saves too little
PIVOTS_A_VARIABLE = 10  # a program that takes more is left where it is


class Optima(NamedTuple):
    x: Array  # (programs, columns)
    multipliers: Array  # (programs, rows): λ ≥ 0, at which the largest of c + λ G is least


def best_in_cones(gains: Array, rows: Array, poll: Callable[[], None]) -> Optima:
    """`gains` is (programs, columns), and `rows` is (programs, rows, columns).

    Few columns are used. So if there are many, the most promising are added to a shortlist.
    """
    count, height, width = rows.shape
    added = SHORTLISTED * (height + 1)
    listed = np.zeros((count, 0), dtype=int)
    scores = gains
    while SHORTLIST_SHARE * width > listed.shape[1] + added:
        listed = np.hstack([listed, np.argpartition(-scores, added, axis=1)[:, :added]])
        own_rows = np.take_along_axis(rows, listed[:, None], axis=2)
        few = _by_tableaux(np.take_along_axis(gains, listed, axis=1), own_rows, poll)
        scores = gains + np.einsum("pr,prc->pc", few.multipliers, rows)
        if (scores.max(1) <= np.take_along_axis(scores, listed, axis=1).max(1).clip(0)).all():
            x = np.zeros_like(gains)
            np.add.at(x, (np.arange(count)[:, None], listed), few.x)
            return Optima(x, few.multipliers)
    return _by_tableaux(gains, rows, poll)


def _by_tableaux(gains: Array, rows: Array, poll: Callable[[], None]) -> Optima:
    count, height, width = rows.shape
    row_units = _units(rows)
    gain_units = _units(gains)
    # Its rows are G's, the sum and the gains. Its last columns are the true ends and the eased.
    tableaux = np.zeros((count, height + 2, width + 2))
    tableaux[:, :height, :width] = -rows / row_units
    tableaux[:, :height, -1] = NUDGE * (1 + np.random.default_rng(0).random(height))
    tableaux[:, height] = 1
    tableaux[:, -1, :width] = -gains / gain_units
    outside = np.tile(np.arange(width), (count, 1))  # the variables; the slacks come after x
    inside = np.tile(width + np.arange(height + 1), (count, 1))
    levels = np.zeros((count, width + height + 1))
    prices = np.zeros_like(levels)
    programs = np.arange(count)  # those that are still being solved
    for pivots_left in reversed(range(PIVOTS_A_VARIABLE * (width + height))):
        poll()
        costs = tableaux[:, -1, :width]
        is_done = (costs.min(1) > -LEAST_GAIN) | (pivots_left == 0)
        if is_done.any():
            done = programs[is_done, None]
            levels[done, inside[is_done]] = tableaux[is_done, :-1, -2]
            prices[done, outside[is_done]] = costs[is_done]
            tableaux, outside, inside, programs = (
                part[~is_done] for part in (tableaux, outside, inside, programs)
            )
        if not len(programs):
            break
        _pivot(tableaux, outside, inside)
    multipliers = prices[:, width:-1].clip(0) * gain_units / row_units[..., 0]
    return Optima(levels[:, :width], multipliers)


def _units(rows: Array) -> Array:
    largest = np.abs(rows).max(-1, keepdims=True)
    return np.where(largest > 0, largest, 1.0)


def _pivot(tableaux: Array, outside: Array, inside: Array) -> None:
    each = np.arange(len(tableaux))
    entering = tableaux[:, -1, :-2].argmin(1)
    column = tableaux[each, :, entering]
    can_leave = column[:, :-1] > LEAST_PIVOT
    ratios = tableaux[:, :-1, -1].clip(0) / np.where(can_leave, column[:, :-1], 1.0)
    leaving = np.where(can_leave, ratios, np.inf).argmin(1)
    # Only rounding leaves none to leave. The gain is then struck out, and nothing else changes.
    is_stuck = ~can_leave.any(1)
    tableaux[each[is_stuck], -1, entering[is_stuck]] = 0
    each, entering, leaving, column = (
        part[~is_stuck] for part in (each, entering, leaving, column)
    )
    pivots = column[np.arange(len(each)), leaving, None]
    tableaux[each, :, entering] = 0
    tableaux[each, leaving, entering] = 1
    row = tableaux[each, leaving] / pivots
    if is_stuck.any():
        tableaux[each] -= column[:, :, None] * row[:, None]
    else:  # the same, in place
        factors = torch.from_numpy(column[:, :, None]), torch.from_numpy(row[:, None])
        torch.from_numpy(tableaux).addcmul_(*factors, value=-1)
    tableaux[each, leaving] = row
    outside[each, entering], inside[each, leaving] = inside[each, leaving], outside[each, entering]
