"""Which sites matter in which block of states, found coarse to fine (Schmitzer, 2019)."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from .._inputs import Array
from .._numbers import TINY
from .._planes import lift

FAN_OUT = 16
DIRECT_PAIRS = 2**16  # with fewer (block, site) pairs, a coarser level costs more than it saves


class Candidates(NamedTuple):
    sites: Tensor  # (blocks, k); rows are filled up with n, the number of the `padded` plane
    counts: Tensor  # (blocks,), at least 1
    winners: Tensor  # (blocks,), the site that wins at the centre
    peaks: Tensor  # (blocks,), the most that any score rises above the winner's


def padded(planes: Tensor) -> Tensor:
    """The planes, and one more that never wins."""
    result = torch.nn.functional.pad(planes, (0, 0, 0, 1))
    result[-1, -1] = -1 / TINY
    return result


class Boxes:
    """Bounding boxes of blocks, and boxes round groups of those, up to a handful."""

    def __init__(self, low: Array, high: Array, device: torch.device) -> None:
        self.centres = torch.tensor(lift((low + high) / 2), device=device)  # (blocks, d + 1)
        self.radii = torch.tensor((high - low) / 2, device=device)  # (blocks, d)
        self.parents: Boxes | None = None
        if len(low) > 2 * FAN_OUT:
            groups, real = compact_groups((low + high) / 2, FAN_OUT)
            self.parents = Boxes(low[groups].min(1), high[groups].max(1), device)
            members = torch.tensor(groups, device=device)
            self.grouped = self.centres[members], self.radii[members]
            places = np.flatnonzero(real)[np.argsort(groups[real])]
            self.places = torch.tensor(places, device=device)  # of each box in `grouped`

    def candidates(self, planes: Tensor, cut: float) -> Candidates:
        """The sites whose score can come within `cut` of the best in each box. Takes `padded`."""
        count = len(planes) - 1
        if self.parents is None or count * len(self.centres) <= DIRECT_PAIRS:
            sites = torch.arange(count, device=planes.device)[None]
            return _refine(planes, sites, self.centres[None], self.radii[None], cut)
        sites = self.parents.candidates(planes, cut).sites
        grouped = _refine(planes, sites, *self.grouped, cut)
        return Candidates(*(field.index_select(0, self.places) for field in grouped))


def _refine(
    planes: Tensor, sites: Tensor, centres: Tensor, radii: Tensor, cut: float
) -> Candidates:
    """Test each parent's sites, (parents, k), in each of its boxes, (parents, boxes, ·)."""
    boxes = centres.shape[1]
    local = planes[sites].transpose(1, 2).contiguous()  # (parents, d + 1, k)
    rise = torch.bmm(centres, local)  # (parents, boxes, k)
    best, winners = rise.max(2)
    rise -= best[..., None]
    for axis in range(radii.shape[2]):
        slopes = local[:, axis]
        apart = slopes[:, None] - slopes.gather(1, winners)[..., None]
        rise.addcmul_(apart.abs_(), radii[..., axis, None])
    rise = rise.flatten(0, 1)
    # NaN keeps every site, so that it reaches the result; the winner always stays.
    box, slot = (rise < -cut).logical_not_().nonzero().unbind(1)
    counts = torch.bincount(box, minlength=len(rise))
    kept = sites.new_full((len(rise), int(counts.max())), len(planes) - 1)
    places = torch.arange(len(box), device=box.device) - (counts.cumsum(0) - counts)[box]
    kept[box, places] = sites[box // boxes, slot]
    return Candidates(kept, counts, sites.gather(1, winners).flatten(), rise.amax(1))


def compact_groups(points: Array, size: int) -> tuple[Array, Array]:
    """Split points into groups of `size` that lie close together, by halving the widest axis.

    Returns point numbers, (groups, size), and a mask that is False where the last group repeats a
    point to fill up.
    """
    order = np.arange(len(points))
    pending = [(0, len(points))]
    while pending:
        start, end = pending.pop()
        if end - start > size:
            members = order[start:end]
            coordinates = points[members]
            left = -(-(end - start) // size) // 2 * size
            widest = np.ptp(coordinates, axis=0).argmax()
            order[start:end] = members[np.argpartition(coordinates[:, widest], left)]
            pending += [(start, start + left), (start + left, end)]
    filled = np.pad(order, (0, -len(order) % size), mode="edge").reshape(-1, size)
    return filled, (np.arange(filled.size) < len(order)).reshape(filled.shape)
