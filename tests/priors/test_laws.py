"""What each law says of itself, and the geometry that is built from its answers."""

import numpy as np
import pytest
import torch
from scipy import stats

import powerpersuade as pp
from powerpersuade._geometry.line import LineMeasure
from powerpersuade._geometry.space import Space
from powerpersuade._geometry.strip import Strip

# A builder, and what is true of its space.
SPACES = {
    "samples": (lambda: pp.Prior.from_samples([[0, 1], [2, 0], [3, 3]]), "atomic"),
    "triangle": (lambda: pp.Prior.polytope([[0, 0], [1, 0], [0, 1]]), "exact"),
    "square": (lambda: pp.Prior.uniform([0, 0], [1, 3]), "exact is_uniform_box has_marginals"),
    "box in 4-D": (lambda: pp.Prior.uniform([0] * 4, 1), "is_uniform_box has_marginals"),
    "product": (lambda: pp.Prior.from_density([[1, 2], [3, 6]], 0, 1), "exact has_marginals"),
    "no product": (lambda: pp.Prior.from_density([[1, 2], [2, 1]], 0, 1), "exact"),
    "batch": (lambda: pp.Prior.from_distribution(stats.beta([2, 3], 2)), "has_marginals"),
    "normal": (lambda: pp.Prior.from_distribution(stats.multivariate_normal([0, 1])), "is_normal"),
}


@pytest.mark.parametrize("name", SPACES)
def test_a_space_knows_its_laws_structure(name):
    build, expected = SPACES[name]
    space = Space(build()._law, torch.device("cpu"))
    traits = "atomic", "exact", "is_normal", "is_uniform_box", "has_marginals"
    assert [trait for trait in traits if getattr(space, trait)] == expected.split()
    if space.has_marginals or space.is_normal:
        for strip in map(space.strip_along, np.eye(space.dim)):
            states, masses = strip.nodes(0, strip.size)
            moments = [(masses * states**power).sum() for power in range(3)]
            assert moments == pytest.approx([1, 0, 1], abs=1e-3)


def test_both_far_tails_keep_their_digits():
    edges = np.array([-3.0, -1, 1, 3])
    masses = np.array([2e-30, 1, 2e-30])
    cut_at_twos = np.array([[-1.0, -2], [0, 0], [1, -2]])
    moments = LineMeasure(edges, masses).split(cut_at_twos).moments
    np.testing.assert_allclose(moments[[0, 2]], [[-2.5e-30, 1e-30], [2.5e-30, 1e-30]])

    strip = Strip.of_bars(edges, masses)
    places = strip.place_of_state(np.array([-3.0, -2, 2, 3]))
    tail_masses, means = strip.between(places[::2], places[1::2])
    np.testing.assert_allclose(tail_masses, 1e-30)
    np.testing.assert_allclose(means, [-2.5, 2.5])
