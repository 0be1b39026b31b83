"""The shape of a policy: where it pools and where it reveals, as data and in a sentence."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from .._geometry.space import Space
from .._inputs import Array, Names, as_array
from .saving.section import Document, Section, require

POOL, REVEAL, BI_POOL, PROJECT, FAN = KINDS = "pool", "reveal", "bi-pool", "project", "fan"
TOLD_CLAUSES = 7  # a longer sentence leaves out its middle
TOLD_TERMS = 4  # of a linear statistic
SLIGHT_TERM = 1e-4  # of the largest: a smaller term is not named
NARROW = 100  # a region so many times narrower than the prior's spread gets more digits
FIXED_DIGITS = 8  # numbers that need more decimals are written with an exponent
SHOWN_SIGNALS = 20  # a summary lists no more; past that, thin signals are told as a region


class Region(NamedTuple):
    """A part of the states, and what the receiver is told there.

    Attributes
    ----------
    kind : str
        "pool": only that the state is here. "reveal": the state. "bi-pool": one of two signals
        that share the region. "project": the value of each row of `statistics` times the state.
        "fan": which of many thin pools holds the state. Their means lie along a curve, or above
        two dimensions on a surface.
    mass : float
    interval : (low, high) in one dimension, else None
    statistics : (r, d) for "project", else None
    """

    kind: str
    mass: float
    interval: tuple[float, float] | None
    statistics: Tensor | None


class Stretch(NamedTuple):
    """A region on a line, with the means that it leads to if it pools."""

    kind: str
    mass: float
    low: float
    high: float
    means: tuple[float, ...]

    def region(self) -> Region:
        return Region(self.kind, self.mass, (self.low, self.high), None)

    def placed(self, origin: float, unit: float) -> "Stretch":
        low, high, *means = (float(origin + unit * x) for x in (self.low, self.high, *self.means))
        return Stretch(self.kind, self.mass, low, high, tuple(means))


class Shape(NamedTuple):
    """A policy as a reader would describe it."""

    regions: tuple[Region, ...] | None = None  # None if each signal is a pool
    sentence: str = ""
    stand_ins: Array | None = None  # how many revealed statistics each signal stands in for
    fans: tuple[Array, ...] = ()  # the signals of each fan, in order along it

    @classmethod
    def on_a_line(cls, space: Space, stretches: list[Stretch]) -> "Shape":
        """From stretches in the user's coordinates."""
        if space.law.bounded:  # the ends as the user gave them
            stretches = list(stretches)
            stretches[0] = stretches[0]._replace(low=space.law.low.item())
            stretches[-1] = stretches[-1]._replace(high=space.law.high.item())
        regions = tuple(stretch.region() for stretch in stretches)
        widths = [stretch.high - stretch.low for stretch in stretches if stretch.high > stretch.low]
        spread = space.frame.backward.item()  # which an outlier may set
        return cls(regions, sentence(stretches, min([spread, *(NARROW * w for w in widths)])))

    def write(self) -> Document:
        regions = self.regions and [region._asdict() for region in self.regions]
        return self._asdict() | {"regions": regions}

    @classmethod
    def read(cls, saved: Section, signals: int) -> "Shape":
        regions = None
        if saved.has("regions"):
            regions = tuple(map(_read_region, saved.sections("regions")))
        stand_ins = saved.optional_array("stand_ins", signals)
        listed = saved.typed("fans", list) if "fans" in saved.content else []
        fans = tuple(_read_fan(fan, signals) for fan in listed)
        return cls(regions, saved.typed("sentence", str), stand_ins, fans)


ALL_REVEALED = Shape((Region(REVEAL, 1.0, None, None),), "reveal all")


def pools(masses: Array) -> tuple[Region, ...]:
    return tuple(Region(POOL, mass, None, None) for mass in masses.tolist())


def _read_fan(saved: object, signals: int) -> Array:
    fan = as_array(saved, "fans")
    are_signals = fan.ndim == 1 and len(fan) > 0 and bool(np.isin(fan, np.arange(signals)).all())
    require(are_signals, "a fan is not a list of signals")
    return fan.astype(int)


def _read_region(saved: Section) -> Region:
    kind = saved.typed("kind", str)
    require(kind in KINDS, f"the kind of region {kind!r} is unknown")
    region = Region(kind, saved.number("mass"), None, None)
    if saved.has("interval"):
        low, high = saved.array("interval", 2).tolist()
        region = region._replace(interval=(low, high))
    if saved.has("statistics"):
        statistics = torch.from_numpy(saved.array("statistics", None, saved.dim))
        region = region._replace(statistics=statistics)
    return region


def sentence(stretches: Sequence[Stretch], spread: float) -> str:
    """Such as "reveal below 0.460; pool the rest at 0.665". `spread` sets the digits."""
    digits = _digits(spread)
    clauses = []
    for place, stretch in enumerate(stretches):
        clause = f"{stretch.kind} {_where(stretches, place, digits)}"
        if stretch.kind != REVEAL:
            clause += " at " + " and ".join(_number(mean, digits) for mean in stretch.means)
        clauses.append(clause)
    return abridged(clauses)


def abridged(clauses: list[str]) -> str:
    if len(clauses) > TOLD_CLAUSES:
        clauses = [*clauses[:3], f"{len(clauses) - 5} more regions", *clauses[-2:]]
    return "; ".join(clauses)


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"


def point_in_words(point: Array, spreads: Array) -> str:
    """Such as "(0.25, 0.73)". The prior's spread along each axis sets the digits."""
    pairs = zip(point.tolist(), spreads.tolist(), strict=True)
    words = [_number(value, max(_digits(spread or 1) - 1, 0)) for value, spread in pairs]
    if len(words) > TOLD_TERMS:
        words[TOLD_TERMS - 1 :] = ["…"]
    return f"({', '.join(words)})"


def _digits(spread: float) -> int:
    return max(0, math.ceil(-math.log10(spread)) + 2)


def _where(stretches: Sequence[Stretch], place: int, digits: int) -> str:
    stretch = stretches[place]
    low = _number(stretch.low, digits)
    high = _number(stretch.high, digits)
    if len(stretches) == 1:
        return "all"
    if place == len(stretches) - 1:
        return "the rest"
    if stretch.low >= stretch.high:
        return f"state {low}"
    if place > 0:
        return f"from {low} to {high}"
    if stretch.high == stretches[1].low:
        return f"below {high}"
    return f"up to {high}"


def _number(value: float, digits: int) -> str:
    if digits > FIXED_DIGITS:
        return f"{value:.4g}"
    return f"{round(value, digits) + 0.0:.{digits}f}"  # adding 0.0 turns −0.0 into 0.0


def combination(row: Array, names: Sequence[str], spreads: Array, most: int = TOLD_TERMS) -> str:
    """A linear statistic in words, such as "0.6 y1 - 0.8 y2", by the terms that move it most."""
    sizes = np.abs(row) * (spreads if (row * spreads).any() else 1)
    terms = np.count_nonzero(sizes > SLIGHT_TERM * sizes.max())
    shown = sorted(np.argsort(-(sizes / sizes.max()).round(6), kind="stable")[: min(most, terms)])
    if len(shown) == 1 and row[shown[0]] == 1:
        return names[shown[0]]
    text = " + ".join(f"{row[k]:.3g} {names[k]}" for k in shown).replace("+ -", "- ")
    if terms > len(shown):
        text += " + …"
    return text


def axis_names(names: Names, dim: int) -> list[str]:
    if names:
        return list(names)
    if dim == 1:
        return ["y"]
    return [f"y{k + 1}" for k in range(dim)]
