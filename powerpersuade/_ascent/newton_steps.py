"""Solve ((1 + damping) I − D H) δ = T − θ: densely, by sparse factors, or by products with H.

H = ∇²W. D has a block for each cell: Cᵀ Φ'' C / m, where C = [I, −b] takes a change in the moments
to m times the change in the mean.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from scipy import sparse
from scipy.sparse.linalg import splu

from .._geometry.kernel_cloud import KernelSplit
from .._geometry.measure import CellSplit
from .._inputs import Array
from .._numbers import NEGLIGIBLE, ROUNDING
from .._problem.landscape import Iterate, Landscape

STEP_COST = 0.3  # rough milliseconds of overhead
DENSE_UNKNOWNS = 150  # a dense step then takes a millisecond, and no less than a sparse one
COST_POWER = 2.3  # of a dense step's growth with the unknowns
MAX_UNKNOWNS = 1600  # past this, a dense step goes without the Hessian
MAX_DAMPING = 1e4  # hard cells are stuck by then
LEAST_DAMPING = 1e-4  # from which it is raised at a saddle
FACTOR_COST = 0.02  # rough milliseconds for each cell, in a sparse step
PIVOT_SHARE = 0.01  # of its column: so large a diagonal entry is kept as the pivot, to stay sparse
MOST_PRODUCTS = 60  # in one step by conjugate gradients
SOLVED = 0.03  # of the residual's size: they end there, since the model is no better


class Step(NamedTuple):
    change: Array  # of the planes
    slope: float
    promise: float  # the gain in the quadratic model
    damping: float  # that was used


def has_model(landscape: Landscape, iterate: Iterate) -> bool:
    """Whether a step with curvatures can be afforded."""
    return _solver(landscape, iterate) is not _dense_step or iterate.planes.size <= MAX_UNKNOWNS


def newton_step(landscape: Landscape, iterate: Iterate, damping: float) -> Step:
    if iterate.curvatures is None:
        landscape.clock.spend(STEP_COST)
        change = (iterate.tangents - iterate.planes) / (1 + damping)
        return Step(change, slope=np.inf, promise=0.0, damping=damping)
    return _solver(landscape, iterate)(landscape, iterate, damping)


def _solver(landscape: Landscape, iterate: Iterate) -> Callable[[Landscape, Iterate, float], Step]:
    if isinstance(iterate.split, KernelSplit):
        return _step_by_products
    is_small = iterate.planes.size <= DENSE_UNKNOWNS
    if is_small or landscape.masses is not None or not isinstance(iterate.split, CellSplit):
        return _dense_step
    return _factored_step


def _chains(iterate: Iterate) -> Array:
    """C, (n, d, d + 1)."""
    count, dim = iterate.means.shape
    identities = np.broadcast_to(np.eye(dim), (count, dim, dim))
    return np.concatenate([identities, -iterate.means[..., None]], 2)


def curvature_blocks(iterate: Iterate) -> Array:
    """D: the Hessian of m Φ(M / m) in (M, m) for each cell, (n, d + 1, d + 1)."""
    count, dim = iterate.means.shape
    if iterate.curvatures is None:
        return np.zeros((count, dim + 1, dim + 1))
    chains = _chains(iterate)
    return chains.transpose(0, 2, 1) @ iterate.curvatures @ chains / iterate.masses[:, None, None]


def times_blocks(blocks: Array, matrix: Array) -> Array:
    return (blocks @ matrix.reshape(*blocks.shape[:2], -1)).reshape(matrix.shape)


def _assessed(iterate: Iterate, change: Array, moved: Array, damping: float) -> Step:
    """`moved` is H times the change."""
    change = change.reshape(iterate.planes.shape)
    moved = moved.reshape(change.shape)
    slope = float((moved * (iterate.tangents - iterate.planes)).sum())
    bend = float((moved * (change - times_blocks(curvature_blocks(iterate), moved))).sum())
    return Step(change, slope, slope - bend / 2, damping)


def _dense_step(landscape: Landscape, iterate: Iterate, damping: float) -> Step:
    landscape.clock.spend(STEP_COST + (iterate.planes.size / DENSE_UNKNOWNS) ** COST_POWER)
    residual = (iterate.tangents - iterate.planes).ravel()
    hessian = iterate.split.hessian
    response = times_blocks(curvature_blocks(iterate), hessian)  # D H
    if landscape.masses is None:
        damping = _damp_saddles(hessian, response, damping)
    system = (1 + damping) * np.eye(len(residual)) - response
    if landscape.masses is not None:
        change = _solve_with_masses(system, hessian, residual, iterate.planes.shape)
    else:
        change = solve_linear(system, residual)
    return _assessed(iterate, change, hessian @ change, damping)


def _damp_saddles(hessian: Array, response: Array, damping: float) -> float:
    """Raise the damping until the model is concave, or Newton would head for a saddle."""
    matrix = torch.from_numpy(hessian)
    bend = matrix @ torch.from_numpy(response)
    ridge = torch.diag(NEGLIGIBLE * (matrix.diagonal() + bend.diagonal().abs()) + ROUNDING / 10)
    while (
        damping < MAX_DAMPING
        and torch.linalg.cholesky_ex((1 + damping) * matrix - bend + ridge).info
    ):
        damping = max(3 * damping, LEAST_DAMPING)
    return damping


def _solve_with_masses(
    system: Array, hessian: Array, residual: Array, shape: tuple[int, ...]
) -> Array:
    """Add a multiplier to each offset, and ask that no mass changes: the implicit gradient."""
    count, width = shape
    offsets = np.eye(count * width)[width - 1 :: width]
    bordered = np.block([[system, -offsets.T], [offsets @ hessian, np.ones((count, count))]])
    return solve_linear(bordered, np.pad(residual, (0, count)))[:-count]


def solve_linear(matrix: Array, vector: Array) -> Array:
    """NaN if singular. In torch, because NumPy's thread pool would fight torch's for the cores."""
    solution, failed = torch.linalg.solve_ex(torch.from_numpy(matrix), torch.from_numpy(vector))
    if failed:
        return np.full_like(vector, np.nan)
    return solution.numpy()


def _factored_step(landscape: Landscape, iterate: Iterate, damping: float) -> Step:
    """The unknowns are the moves x of the means, one fewer for each cell than the planes have."""
    assert isinstance(iterate.split, CellSplit) and iterate.curvatures is not None
    landscape.clock.spend(STEP_COST + FACTOR_COST * len(iterate))
    hessian = iterate.split.sparse_hessian
    chains = _chains(iterate)
    to_means = _block_diagonal(chains / iterate.masses[:, None, None]) @ hessian
    to_tangents = _block_diagonal(chains.transpose(0, 2, 1) @ iterate.curvatures)
    residual = (iterate.tangents - iterate.planes).ravel()
    system = (1 + damping) * sparse.eye_array(iterate.means.size) - to_means @ to_tangents
    try:
        factors = splu(system.tocsc(), "MMD_AT_PLUS_A", PIVOT_SHARE)
    except RuntimeError:  # it is singular
        return Step(np.full_like(iterate.planes, np.nan), np.inf, 0.0, damping)
    change = (residual + to_tangents @ factors.solve(to_means @ residual)) / (1 + damping)
    return _assessed(iterate, change, hessian @ change, damping)


def _block_diagonal(blocks: Array) -> sparse.bsr_array:
    rows = np.arange(len(blocks) + 1)
    return sparse.bsr_array((blocks, rows[:-1], rows))


def _step_by_products(landscape: Landscape, iterate: Iterate, damping: float) -> Step:
    """Conjugate gradients in the inner product of H, in which the system is symmetric.

    The model must be concave.
    """
    split = iterate.split
    assert isinstance(split, KernelSplit)
    blocks = curvature_blocks(iterate)
    residual = direction = iterate.tangents - iterate.planes
    pushed = split.times_hessian(direction)
    size = first_size = (residual * pushed).sum()
    change, moved = np.zeros((2, *residual.shape))
    for _ in range(MOST_PRODUCTS):
        landscape.clock.spend(landscape.measure.cost(len(iterate)))
        image = (1 + damping) * direction - times_blocks(blocks, pushed)
        bend = (pushed * image).sum()
        if not bend > 0:
            break
        change = change + size / bend * direction
        moved = moved + size / bend * pushed
        residual = residual - size / bend * image
        pushed_residual = split.times_hessian(residual)
        last_size, size = size, (residual * pushed_residual).sum()
        if not size > SOLVED**2 * first_size:
            break
        direction = residual + size / last_size * direction
        pushed = pushed_residual + size / last_size * pushed
    return _assessed(iterate, change, moved, damping)
