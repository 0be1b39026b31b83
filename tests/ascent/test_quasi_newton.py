"""The rules that the BFGS climbs share."""

import numpy as np
import pytest

from powerpersuade._ascent.quasi_newton import next_length, updated_inverse


def test_the_update_meets_the_secant_equation_alone_and_in_a_batch():
    rng = np.random.default_rng(0)
    steps = rng.normal(size=(3, 5))
    falls = steps * rng.uniform(0.1, 10, steps.shape)
    inverses = updated_inverse(np.tile(np.eye(5), (3, 1, 1)), steps, falls)
    for inverse, step, fall in zip(inverses, steps, falls, strict=True):
        assert inverse @ fall == pytest.approx(step)
        assert inverse == pytest.approx(inverse.T)
        assert np.linalg.eigvalsh(inverse).min() > 0
        assert inverse == pytest.approx(updated_inverse(np.eye(5), step, fall))


@pytest.mark.parametrize(("short", "long"), [(1.0, np.inf), (0.0, 1.0), (1.0, 3.0)])
def test_the_next_step_lies_inside_the_bracket(short, long):
    assert short < next_length(short, long) < long
