"""Exact cells, from a hull or by clipping, against closed forms and sums over a grid."""

import numpy as np
import pytest
from scipy.spatial import ConvexHull, HalfspaceIntersection

from powerpersuade._geometry.cells.hull import hull_surface
from powerpersuade._geometry.solid import SolidMeasure
from powerpersuade._planes import envelope, lift, voronoi_planes

from ..oracles import grid_states


def cube(dim):
    """From −1 to 1."""
    return SolidMeasure(2 * grid_states([-1] * dim, [1] * dim, [2] * dim).numpy())


def volume_of_cell(planes, cell, inside):
    """In the cube, by one intersection of half-spaces round a point inside it."""
    dim = len(inside)
    walls = np.column_stack([np.vstack([np.eye(dim), -np.eye(dim)]), -np.ones(2 * dim)])
    sides = np.vstack([np.delete(planes, cell, 0) - planes[cell], walls])
    return ConvexHull(HalfspaceIntersection(sides, inside).intersections).volume / 2**dim


@pytest.mark.parametrize("count", [3, 13, 200, 3000])
@pytest.mark.parametrize("dim", [2, 3])
def test_masses_of_random_cells(dim, count):
    sites = np.random.default_rng(count).uniform(-1, 1, (count, dim))
    planes = voronoi_planes(sites)
    moments = cube(dim).split(planes).moments
    expected = [volume_of_cell(planes, cell, sites[cell]) for cell in range(min(count, 20))]
    np.testing.assert_allclose(moments[:20, -1], expected, rtol=1e-8)
    np.testing.assert_allclose(moments.sum(0), np.eye(dim + 1)[-1], atol=1e-12)


@pytest.mark.parametrize(("dim", "side"), [(2, 40), (3, 8)])
def test_a_lattice_whose_corners_all_tie(dim, side):
    sites = grid_states([-1] * dim, [1] * dim, [side] * dim).numpy()
    solid = cube(dim)
    assert hull_surface(solid.walls, solid.corners, voronoi_planes(sites))
    split = solid.split(voronoi_planes(sites))
    np.testing.assert_allclose(split.moments * len(sites), lift(sites), atol=1e-10)
    squares = sites[:, :, None] * sites[:, None] + np.eye(dim) * (2 / side) ** 2 / 12
    np.testing.assert_allclose(split.find_squares() * len(sites), squares, atol=1e-10)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_thousand_parallel_strips(dim):
    middles = grid_states([-1], [1], [1000]).numpy()
    sites = np.pad(middles, ((0, 0), (0, dim - 1)))
    moments = cube(dim).split(voronoi_planes(sites)).moments
    np.testing.assert_allclose(1000 * moments, lift(sites), atol=1e-8)


@pytest.mark.parametrize("apart", [0, 1e-15, 1e-12, 1e-8])
def test_planes_that_all_but_coincide_share_one_cell(apart):
    rng = np.random.default_rng(0)
    sites = rng.uniform(-1, 1, (30, 2))
    planes = voronoi_planes(sites)
    twins = np.vstack([planes, planes + apart * rng.normal(size=planes.shape)])
    masses = cube(2).split(twins).moments[:, -1].reshape(2, -1)
    expected = [volume_of_cell(planes, cell, site) for cell, site in enumerate(sites)]
    np.testing.assert_allclose(masses.sum(0), expected, atol=1e-11 + 100 * apart)
    assert apart or not masses[1].any()


@pytest.mark.parametrize("dim", [2, 3])
def test_the_hessian_is_the_slope_of_the_moments(dim):
    rng = np.random.default_rng(0)
    planes = voronoi_planes(rng.uniform(-1, 1, (60, dim)))
    solid, change = cube(dim), 1e-7 * rng.normal(size=planes.shape)
    moved = (solid.split(planes + change).moments - solid.split(planes - change).moments) / 2
    found = solid.split(planes).sparse_hessian @ change.ravel()
    np.testing.assert_allclose(found, moved.ravel(), atol=1e-4 * np.abs(moved).max())


@pytest.mark.parametrize(("dim", "rank"), [(1, 1), (2, 2), (3, 3), (8, 2), (8, 8)])
def test_the_envelope_of_many_planes_drops_no_winner(dim, rank):
    rng = np.random.default_rng(dim + rank)
    planes = voronoi_planes(rng.normal(size=(500, rank)) @ rng.normal(size=(rank, dim)))
    points = rng.normal(size=(10_000, dim))
    scores = lift(points) @ planes.T
    heights, winners = envelope(planes, points)
    np.testing.assert_allclose(heights, scores.max(1), atol=1e-12)
    assert (winners == scores.argmax(1)).all()
