"""Cut cells in two where Φ curves up, and let many cells settle after a change."""

from dataclasses import replace

import numpy as np

from ..._ascent.newton_steps import Step, curvature_blocks, newton_step, times_blocks
from ..._geometry.measure import CellSplit, Facets
from ..._inputs import Array
from ..._numbers import TINY
from ..._planes import lift, raised
from ..._problem.landscape import Iterate, Landscape
from .bends import Bends

HALF_MEAN = 3**0.5 / 2  # standard deviations from the mean of an even stretch to that of its half
GAIN = HALF_MEAN**2 / 2  # times w: what a cut wins, and how far it lowers the planes at the mean
GENTLE = 0.02  # of a cut: so little parts the cell, and hardly moves its neighbours
CUT_DAMPINGS = 0.0, 5.0, 100.0  # that are tried in turn on the full cut
ENOUGH = 0.5  # of what the cuts promise
TURNS, TURNING_DAMPING = 4, 5 / GENTLE  # steps that turn gentle cuts, and leave them gentle
SCRAP_DEPTH, SCRAP_MASS = 30.0, 0.2  # times the loss, and of the median cell's mass
SHORT_STEP = 0.3  # damping does not shorten the part of a step that turns thin cells
RELAX, RETREAT = 4.0, 8.0  # factors on the damping, after a whole step and after none


def gains_of_halving(bends: Bends) -> Array:
    return GAIN * bends.sizes[:, 0].clip(0) * bends.iterate.masses


def halved(landscape: Landscape, bends: Bends, cells: Array, eps: float) -> Iterate | None:
    """With these cells cut through their means, across the direction in which they lose most."""
    full = _cut(bends, cells, np.ones(len(cells)))
    if eps:
        return landscape.at(full, eps)
    gentle = _cut(bends, cells, _gentle_shares(bends, cells))
    parted = landscape.at(gentle)
    if parted is None:
        return None
    full = full[_rows_kept(gentle, parted.planes)]
    enough = bends.iterate.value + ENOUGH * gains_of_halving(bends)[cells].sum()
    turned = _turned(landscape, parted, enough)
    model = _linear_about(turned.concave_model(), full)
    for damping in CUT_DAMPINGS:
        trial = _stepped(landscape, bends, full + newton_step(landscape, model, damping).change)
        if trial is not None and trial.value > min(enough, turned.iterate.value):
            return trial
    return turned.iterate


def _gentle_shares(bends: Bends, cells: Array) -> Array:
    """Less where a neighbour's plane is closer to the cell's own than the cut is steep."""
    iterate = bends.iterate
    assert isinstance(iterate.split, CellSplit)
    facets = iterate.split.facets
    apart = _apart(facets, iterate.planes)
    closest = np.full(len(iterate), np.inf)
    for side in facets.first, facets.second:
        np.minimum.at(closest, side, apart)
    steepness = bends.sizes[cells, 0] * np.linalg.norm(bends.normals[cells, :, 0], axis=1)
    return GENTLE * np.clip(closest[cells] / steepness, GENTLE, 1)


def _apart(facets: Facets, planes: Array) -> Array:
    return np.linalg.norm(planes[facets.first, :-1] - planes[facets.second, :-1], axis=1) + TINY


def _turned(landscape: Landscape, parted: Iterate, enough: float) -> Bends:
    """The cut of a lopsided cell may send the means of its halves apart along the cell."""
    bends = Bends.of(landscape, parted)
    for _ in range(TURNS):
        if bends.iterate.value > enough:
            break
        step = newton_step(landscape, bends.concave_model(), TURNING_DAMPING)
        trial = _gaining(landscape, bends, step, 1.0)
        trial = trial or _gaining(landscape, bends, step, SHORT_STEP)
        if trial is None or len(trial) < len(parted):
            break
        bends = Bends.of(landscape, trial)
    return bends


def _cut(bends: Bends, cells: Array, shares: Array) -> Array:
    """At a share of 1, the two new planes are the tangents at the means of the halves."""
    iterate = bends.iterate
    sizes = shares * bends.sizes[cells, 0]
    slopes = HALF_MEAN * sizes[:, None] * bends.normals[cells, :, 0]
    tilts = np.column_stack([slopes, -np.vecdot(slopes, iterate.means[cells])])
    middles = raised(iterate.planes[cells], -GAIN * sizes)
    planes = iterate.planes.copy()
    planes[cells] = middles + tilts
    return np.vstack([planes, middles - tilts])


def _rows_kept(planes: Array, kept: Array) -> Array:
    """Where those planes stand that have a cell. Of equal ones, the first has it."""
    rows = {plane.tobytes(): row for row, plane in reversed(list(enumerate(planes)))}
    return np.array([rows[plane.tobytes()] for plane in kept])


def _linear_about(parted: Iterate, planes: Array) -> Iterate:
    """What the iterate of these planes would be, if its facets were near those of `parted`.

    The least error in a thin cell's plane turns its sides and moves its mean far, so Newton's
    method cannot start from the planes' own cells. But the facets of `parted` are right, and the
    planes move each by their lead there over the difference of their slopes. That is linear.
    """
    assert isinstance(parted.split, CellSplit)
    facets = parted.split.facets
    ratios = _apart(facets, parted.planes) / _apart(facets, planes)
    facets = facets._replace(blocks=facets.blocks * ratios[:, None, None])
    split = replace(parted.split, find_facets=lambda: facets)
    moved = (split.sparse_hessian @ planes.ravel()).reshape(planes.shape)
    tangents = parted.tangents + times_blocks(curvature_blocks(parted), moved)
    return replace(parted, planes=planes, split=split, tangents=tangents)


def settled(landscape: Landscape, iterate: Iterate, tolerance: float, steps: int) -> Bends:
    """After up to so many steps in the concave model, for as long as they promise enough."""
    bends = Bends.of(landscape, iterate)
    damping = 0.0
    for _ in range(steps):
        step = newton_step(landscape, bends.concave_model(), damping)
        if step.slope * (1 + damping) < tolerance:
            break
        if trial := _gaining(landscape, bends, step, 1.0):
            damping /= RELAX
        elif trial := _gaining(landscape, bends, step, SHORT_STEP):
            damping = 2 * damping + 1 / 2
        else:
            damping = RETREAT * (damping + 1 / 2)
            continue
        bends = Bends.of(landscape, trial)
    return bends


def _gaining(landscape: Landscape, bends: Bends, step: Step, length: float) -> Iterate | None:
    trial = _stepped(landscape, bends, bends.iterate.planes + length * step.change)
    return trial if trial is not None and trial.merit > bends.iterate.merit else None


def _stepped(landscape: Landscape, before: Bends, planes: Array) -> Iterate | None:
    """Without the scraps: all that is left of a thin cell may be one end, far below its plane.

    Its tangent is so far from its plane that no step could move it.
    """
    trial = landscape.at(planes, before.iterate.eps)
    if trial is None:
        return None
    depths = np.vecdot(trial.planes - trial.tangents, lift(trial.means))
    is_deep = depths - np.median(depths) > SCRAP_DEPTH * before.loss
    is_scrap = is_deep & (trial.masses < SCRAP_MASS * np.median(trial.masses))
    return landscape.at(trial.planes[~is_scrap], trial.eps) if is_scrap.any() else trial
