"""Branch and bound for the largest excess of Φ over P, in each zone of one chart."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._inputs import Array
from ..._numbers import ULP
from ..enclosure.refusals import NotProved
from .charts import Chart
from .faces import Faces
from .gauge import Gauge, Reading

THINNEST = 5e-32  # of a zone: at 0 there are always digits, but halving must end
FEWEST_BOXES = 256  # a smaller batch takes as long, so its boxes are halved more than once
SHELF_NUMBERS = 2**23  # of the boxes that are kept for a tighter sweep, which bounds the memory


class Boxes(NamedTuple):
    ends: Array  # (k, 2, r)
    zones: Array  # (k,)
    bounds: Array  # (k,), on Φ − P in each; NaN until it is read

    def select(self, rows: Array | slice) -> "Boxes":
        return Boxes(*(field[rows] for field in self))

    @classmethod
    def joined(cls, parts: list["Boxes"]) -> "Boxes":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def size(self) -> int:
        return len(self.zones)


class BoxSearch:
    """Each sweep closes every box to within a slack of the highest excess that has been seen.

    `excess` then holds for each zone. It is the largest bound of any box there, so nothing rests on
    the slack or on what was seen. `base` is the excess at some possible mean, or 0.
    """

    def __init__(self, gauge: Gauge, chart: Chart, base: float, least_slack: float) -> None:
        self.gauge = gauge
        self.chart = chart
        self.base = base
        self.least_slack = least_slack
        count = len(chart.zones)
        self.excess = np.full(count, np.inf)
        self.closed_share = 0.0  # of the core, in the first sweep
        self.gain = 0.0  # over `base`, at the best possible mean, times its zone's weight
        self.summit = gauge.centre  # that mean
        self.seen = np.full(count, base)
        self._first_slack = 0.0
        self._settled = np.full(count, -np.inf)  # the excess in boxes that no sweep will reopen
        self._shelf: list[Boxes] | None = None  # those that a tighter one may; None for all

    def sweep(self, slack: float) -> Iterator[None]:
        """Pauses after each batch. If it is not run to its end, it must be the last."""
        self._first_slack = self._first_slack or slack
        stack = self._shelf
        if stack is None:
            zones = np.arange(len(self.chart.zones))
            stack = [Boxes(self.chart.zones, zones, np.full(len(zones), np.nan))]
            self._settled[:] = -np.inf
        self._shelf = []
        excess = np.full(len(self.seen), -np.inf)
        while stack:
            batch = self.gauge.batch(len(self.chart.basis) + len(self.chart.spare))
            boxes = _popped(stack, batch)
            unread = np.isnan(boxes.bounds)
            if unread.any():
                boxes.bounds[unread] = self._bounds(boxes.select(unread))
            is_open = self._is_open(boxes, slack)
            self._close(boxes.select(~is_open), excess)
            if is_open.any():
                stack.append(self._split(boxes.select(is_open), min(batch, FEWEST_BOXES)))
            yield
        self.excess = np.maximum(excess, self._settled)

    def _bounds(self, boxes: Boxes) -> Array:
        reading = self.gauge.read(self.chart, boxes.ends)
        self._note_peak(reading, boxes.zones)
        with np.errstate(invalid="ignore", over="ignore"):
            bounds = np.fmin(reading.level + np.abs(reading.slopes).sum(1), reading.top)
        at_centres = np.nan_to_num(reading.at_centre, nan=-np.inf, posinf=-np.inf)
        if self.chart.faces:
            bounds, is_inside = self._cut_by(self.chart.faces, boxes, reading, bounds)
            at_centres[~is_inside] = -np.inf
        # Rounding counts once in each bound, and at most once more in its enclosure.
        np.maximum.at(self.seen, boxes.zones, at_centres + 2 * reading.rounding)
        return np.nan_to_num(bounds + reading.rounding, nan=np.inf, posinf=np.inf, neginf=-np.inf)

    def _cut_by(
        self, faces: Faces, boxes: Boxes, reading: Reading, bounds: Array
    ) -> tuple[Array, Array]:
        """The bounds within the domain, and which centres are known to be in it."""
        is_inside = np.zeros(boxes.size, dtype=bool)
        rows = np.flatnonzero(~(bounds <= self._aims(boxes.zones, self.least_slack)))
        if not len(rows):  # the others are closed for good
            return bounds, is_inside
        ends = boxes.ends[rows]
        radii = (ends[:, 1] - ends[:, 0]) / 2
        rises, is_inside[rows] = faces.highest(ends.mean(1), radii, reading.slopes[rows])
        with np.errstate(invalid="ignore"):
            tighter = np.fmin(bounds[rows], reading.level[rows] + rises)
        bounds[rows] = np.where(rises == -np.inf, -np.inf, tighter)
        return bounds, is_inside

    def _note_peak(self, reading: Reading, zones: Array) -> None:
        np.maximum.at(self.seen, zones, reading.at_means)
        gains = (reading.at_means - self.base) * self.chart.weights[zones]
        if gains.max() > self.gain:
            self.gain = float(gains.max())
            self.summit = reading.means[gains.argmax()]

    def _aims(self, zones: Array, slack: float) -> Array:
        """In a tail, an excess costs as little as the tail is light."""
        with np.errstate(over="ignore"):
            aims = np.maximum(self.seen, self.seen[0]) + slack / self.chart.weights
        return aims.clip(max=np.finfo(float).max)[zones]

    def _is_open(self, boxes: Boxes, slack: float) -> Array:
        """A box as thin as rounding cannot be halved, so its own bound has to stand."""
        is_thin = ~self._shares(boxes).any(1)
        stuck = np.flatnonzero(
            is_thin & (boxes.bounds > self._aims(boxes.zones, self._first_slack))
        )
        if len(stuck):
            raise NotProved(self._why_stuck(boxes.select(stuck[:1])))
        np.maximum.at(self.seen, boxes.zones[is_thin], boxes.bounds[is_thin])
        return boxes.bounds > self._aims(boxes.zones, slack)

    def _why_stuck(self, box: Boxes) -> str:
        mean = self.chart.form(box.ends).linear[0, 0].numpy()
        place = np.array2string(mean, precision=4, separator=", ", threshold=8, suppress_small=True)
        if np.isfinite(box.bounds[0]):
            return (
                f"the payoff jumps, or cannot be enclosed closely, near the mean {place}; write a "
                "receiver's threshold as FiniteActions, or smooth the jump with a sigmoid"
            )
        if box.zones[0] and not np.isin(box.ends, self.chart.zones).any():
            return (
                f"the payoff overflows or has a pole in the prior's tail, near the mean {place}; "
                "write sigmoid, softmax or softplus for ratios and logarithms of exp, clamp the "
                "means before exp, or truncate the prior"
            )
        return (
            f"the payoff cannot be bounded near the mean {place}; write x log x as "
            "torch.xlogy(x, x) with x clamped at 0, and keep divisors and other arguments of log "
            "away from 0 with clamp"
        )

    def _close(self, boxes: Boxes, excess: Array) -> None:
        np.maximum.at(excess, boxes.zones, boxes.bounds)
        may_reopen = boxes.bounds > self._aims(boxes.zones, self.least_slack)
        np.maximum.at(self._settled, boxes.zones[~may_reopen], boxes.bounds[~may_reopen])
        in_core = boxes.ends[(boxes.zones == 0) & (boxes.bounds > -np.inf)]  # and in the domain
        self.closed_share += (
            (np.diff(in_core, axis=1) / np.diff(self.chart.zones[0], axis=0)).prod(2).sum()
        )
        if self._shelf is not None and may_reopen.any():
            self._shelf.append(boxes.select(may_reopen))
            if sum(part.ends.size + 2 * part.size for part in self._shelf) > SHELF_NUMBERS:
                self._shelf = None

    def _shares(self, boxes: Boxes) -> Array:
        """Each side as a share of its zone's, or 0 if it cannot be halved."""
        widths = boxes.ends[:, 1] - boxes.ends[:, 0]
        shares = widths / np.diff(self.chart.zones, axis=1)[boxes.zones, 0]
        has_digits = widths > 8 * ULP * np.abs(boxes.ends).max(1)
        return np.where(has_digits & (shares > THINNEST), shares, 0)

    def _split(self, boxes: Boxes, fewest: int) -> Boxes:
        """Across their longest sides. Those with the highest bounds come last, to be taken next."""
        boxes = boxes.select(np.argsort(boxes.bounds))
        while True:
            axes = self._shares(boxes).argmax(1)
            rows = np.arange(boxes.size)
            halves = boxes.ends[:, None].repeat(2, axis=1)
            halves[rows, 0, 1, axes] = halves[rows, 1, 0, axes] = boxes.ends[rows, :, axes].mean(1)
            ends = halves.reshape(-1, *boxes.ends.shape[1:])
            boxes = Boxes(ends, boxes.zones.repeat(2), np.full(len(ends), np.nan))
            if 2 * boxes.size > fewest or not self._shares(boxes).any(1).all():
                return boxes


def _popped(stack: list[Boxes], count: int) -> Boxes:
    """The last boxes, depth first, so that the stack stays within the depth times a batch."""
    parts = []
    while stack and count > 0:
        top = stack.pop()
        if top.size > count:
            stack.append(top.select(slice(-count)))
        parts.append(top.select(slice(-count, None)))
        count -= top.size
    return Boxes.joined(parts)
