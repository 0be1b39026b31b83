"""Joining signals, cheapest first."""

import numpy as np
import pytest

from powerpersuade._ascent.merging import cheap_pairs, merged


def squares(joint):
    """m Φ(b) for Φ = |b|², which loses by any merger of different beliefs."""
    return np.square(joint).sum(1) / joint.sum(1)


@pytest.mark.parametrize(("most_loss", "pairs"), [(0, []), (5, [(1, 2)]), (6, [(1, 2), (0, 3)])])
def test_no_signal_is_in_two_pairs(most_loss, pairs):
    first, second = np.triu_indices(4, 1)
    losses = np.array([2.0, 3, 6, 1, 4, 5])
    assert list(cheap_pairs(first, second, losses, most_loss)) == pairs


def test_signals_with_one_belief_become_one():
    joint = np.array([[1.0, 3], [4, 0], [2, 6], [4, 12]]) / 32
    before = joint.copy()
    assert (32 * merged(joint, squares, 1e-12)).tolist() == [[7, 21], [4, 0]]
    assert (joint == before).all()


@pytest.mark.parametrize("most", [1, 3, 7])
def test_a_limit_is_met_exactly_and_keeps_the_prior(most):
    joint = np.random.default_rng(0).random((7, 4))
    fewer = merged(joint, squares, 0.0, most)
    assert len(fewer) == most
    assert fewer.sum(0) == pytest.approx(joint.sum(0))
