"""Bad input gets an error that names the argument and the cause."""

import math

import numpy as np
import pandas as pd
import pytest
import torch

import powerpersuade as pp
from powerpersuade import FiniteActions, Monopolist, Prior

from ..oracles import wavy

SQUARE, NAN = Prior.uniform([0, 0], 1, 16), math.nan


def module(payoff=wavy, prior=SQUARE, **options):
    return pp.LaguerrePersuasion(prior, payoff, **options)


def solve(payoff=wavy, **options):
    return pp.solve(SQUARE, payoff, **options)


REFUSALS = {
    "states .*nan in row 1": lambda: Prior.from_samples([[0, 1], [NAN, 2]]),
    "states .*row 2": lambda: Prior.from_samples(pd.DataFrame({"a": [1, 2, None]})),
    "states column 'city' .*text": lambda: Prior.from_samples(pd.DataFrame({"city": ["x", "y"]})),
    "states has rows of different": lambda: Prior.from_samples([[0, 1], [2]]),
    "states must have shape": lambda: Prior.from_samples([]),
    "masses .*inf in row 0": lambda: Prior.from_samples([0, 1], [math.inf, 1]),
    "masses .*negative": lambda: Prior.from_samples([0, 1], [2, -1]),
    "masses is zero": lambda: Prior.from_samples([0, 1], [0, 0]),
    "masses has 3 .* 2 states": lambda: Prior.from_samples([0, 1], [1, 1, 1]),
    "low must be below high.*axis 1": lambda: Prior.uniform([0, 1], [1, 1]),
    "low has 2 .* high has 3": lambda: Prior.uniform([0, 0], [1, 1, 1]),
    "resolution must be at least 1": lambda: Prior.uniform(0, 1, 0),
    "resolution has 3 .* 2 dim": lambda: Prior.uniform([0, 0], 1, (4, 4, 4)),
    "resolution 256 in 10 dim.*leave it out": lambda: Prior.uniform([0] * 10, 1, 256),
    "density .*negative": lambda: Prior.from_density(lambda y: y[:, 0] - 0.5, 0, 1),
    "density returned shape": lambda: Prior.from_density(lambda y: y, [0, 0], 1),
    "vertices .*row 1": lambda: Prior.polytope([[0, 0], [NAN, 1], [1, 0]]),
    "distribution": lambda: Prior.from_distribution("normal"),
    "prices .*nan in row 1": lambda: Monopolist([1, NAN]),
    "prices .*negative": lambda: Monopolist([1, -1]),
    "bundle_surcharge needs 2 .* 3": lambda: Monopolist([1, 1, 1], 0.1),
    "sender has shape .*3.* receiver has .*2": lambda: FiniteActions([[0, 0], [1, 0]], [0, 1, 2]),
    "3 prices": lambda: solve(Monopolist([1, 1, 1])),
    "1 slopes": lambda: solve(FiniteActions([[0, 0], [1, -0.5]], [0, 1])),
    "prior must be a Prior": lambda: pp.solve(np.zeros((5, 2)), wavy),
    "payoff must be a callable": lambda: solve(3),
    "sites .*nan in row 1": lambda: module(sites=[[0, 0], [NAN, 0]]),
    "sites has shape .*3.* dimension 2": lambda: module(sites=torch.zeros(4, 3)),
    "weights has 3 .* 2 sites": lambda: module(sites=torch.eye(2), weights=[0, 0, 0]),
    "n_signals is 5 but sites has 2": lambda: module(n_signals=5, sites=torch.eye(2)),
    "n_signals is 12 but sites has 2": lambda: module(n_signals=12, sites=torch.eye(2)),
    "FiniteActions must not be inside another function": lambda: solve(
        lambda m: 2 * FiniteActions([[0, 0, 0], [1, 1, -1.2]], [0, 1])(m)
    ),
    "eps must be positive": lambda: module(eps=0),
    "eps must be positive, not -1": lambda: setattr(module(), "eps", -1),
    "eta must be at least 0": lambda: module(eta=-1),
    "n_signals must be at least 1": lambda: module(n_signals=0),
    "n_signals must be at least 1, not 0": lambda: solve(n_signals=0),
    "n_signals must be an integer": lambda: solve(n_signals=2.5),
    "n_signals is 5000, past the limit": lambda: solve(n_signals=5000),
    "n_signals is 10000000, past the limit": lambda: module(n_signals=10**7),
    "backend .*'auto', 'dense', 'separable', 'keops'": lambda: module(backend="fast"),
    "backend .*not 'gpu'": lambda: solve(backend="gpu"),
    "needs a prior on a grid": lambda: module(prior=Prior.from_samples([1]), backend="separable"),
    "dtype must be a floating": lambda: module(dtype=torch.int64),
    "masses has 11 entries but there are 12 sites": lambda: module().fit_weights([1] * 11),
    "masses has 2 .* 3 signals": lambda: solve(n_signals=3, masses=[1, 1]),
    "masses must be positive": lambda: solve(masses=[1, 0]),
    "states .*nan in row 0": lambda: module()(torch.full((3, 2), NAN)),
    "states is empty": lambda: module()(torch.zeros(0, 2)),
    "states has shape .*3.* dimension 2": lambda: module().assign(torch.zeros(5, 3)),
    "init has shape": lambda: solve(init=torch.zeros(3, 5)),
    "progress must be": lambda: solve(progress="yes"),
    "time_limit must be": lambda: solve(time_limit=-1),
    "rule returned shape": lambda: pp.evaluate(SQUARE, wavy, lambda y: y),
    "name must be one of": lambda: pp.examples.get("nothing"),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusal(message):
    with pytest.raises((ValueError, TypeError), match=message):
        REFUSALS[message]()


@pytest.mark.parametrize("use", [solve, lambda payoff: module(payoff)()], ids=["solve", "module"])
@pytest.mark.parametrize(
    ("payoff", "message"),
    [
        (lambda m: (m[:, 0] - 0.5).sqrt(), r"payoff returned NaN at the mean \[0\."),
        (lambda m: max(m[:, 0] - 0.5, 0), "whole batch.*torch.clamp"),
        (lambda m: math.exp(m), "whole batch"),
        (lambda m: m, r"payoff returned shape \(\d+, 2\)"),
        (lambda m: m[1], r"beliefs\[:, 1\]"),
        (lambda m: m.sum(), r"payoff returned shape \(\)"),
        (lambda m: (m.sum(1) > 1.1).double(), "no gradient.*FiniteActions"),
    ],
)
def test_bad_payoffs(use, payoff, message):
    with pytest.raises(ValueError, match=message):
        use(payoff)


@pytest.mark.parametrize("payoff", [lambda m: (4 * m.prod(1)).floor(), lambda m: m.sum(1).round()])
def test_a_step_with_a_zero_gradient(payoff):
    with pytest.raises(ValueError, match="FiniteActions"):
        solve(payoff)
