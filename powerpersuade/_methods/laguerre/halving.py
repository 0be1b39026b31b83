"""Cut cells in two where Φ curves up, and let many cells settle after a change."""

from dataclasses import replace

import numpy as np

from ..._ascent.newton_steps import Step, curvature_blocks, newton_step, times_blocks
from ..._geometry.measure import CellSplit, Facets
from ..._inputs import Array
from ..._numbers import TINY
from ..._planes import raised
from ..._problem.landscape import Iterate, Landscape
from .bends import Bends

HALF_MEAN = 3**0.5 / 2  # standard deviations from the mean of an even stretch to that of its half
GAIN = HALF_MEAN**2 / 2  # times w: what a cut wins, and how far it lowers the planes at the mean
GENTLE = 0.02  # of a cut: so little parts the cell, and hardly moves its neighbours
CUT_DAMPINGS = 0.0, 2.0, 20.0  # that are tried in turn on the full cut
SHORT_STEP = 0.3  # damping does not shorten the part of a step that turns thin cells
RELAX, RETREAT = 4.0, 8.0  # factors on the damping, after a whole step and after none


def gains_of_halving(bends: Bends) -> Array:
    return GAIN * bends.sizes[:, 0].clip(0) * bends.iterate.masses


def halved(landscape: Landscape, bends: Bends, cells: Array, eps: float) -> Iterate | None:
    """With these cells cut through their means, across the direction in which they lose most."""
    full = _cut(bends, cells, 1.0)
    if eps:
        return landscape.at(full, eps)
    gentle = _cut(bends, cells, GENTLE)
    parted = landscape.at(gentle, curved=True)
    if parted is None:
        return None
    full = full[_rows_kept(gentle, parted.planes)]
    model = _linear_about(Bends.of(landscape, parted).concave_model(), full)
    for damping in CUT_DAMPINGS:
        trial = landscape.at(full + newton_step(landscape, model, damping).change)
        if trial is not None and trial.value > (bends.iterate.value + parted.value) / 2:
            return trial
    return parted


def _cut(bends: Bends, cells: Array, share: float) -> Array:
    """At a `share` of 1, the two new planes are the tangents at the means of the halves."""
    iterate = bends.iterate
    sizes = share * bends.sizes[cells, 0]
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
    first, second, blocks = parted.split.facets

    def apart(rows: Array) -> Array:
        return np.linalg.norm(rows[first, :-1] - rows[second, :-1], axis=1) + TINY

    facets = Facets(first, second, blocks * (apart(parted.planes) / apart(planes))[:, None, None])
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
        if trial := _gaining(landscape, bends.iterate, step, 1.0):
            damping /= RELAX
        elif trial := _gaining(landscape, bends.iterate, step, SHORT_STEP):
            damping = 2 * damping + 1 / 2
        else:
            damping = RETREAT * (damping + 1 / 2)
            continue
        bends = Bends.of(landscape, trial)
    return bends


def _gaining(landscape: Landscape, iterate: Iterate, step: Step, length: float) -> Iterate | None:
    trial = landscape.at(iterate.planes + length * step.change, iterate.eps)
    return trial if trial is not None and trial.merit > iterate.merit else None
