"""`expect` gives the slope of a game's optimal value in the receiver's utilities."""

import numpy as np
import pytest
import torch

import powerpersuade as pp

Game, table = pp.FiniteActions, pp.FiniteActions.from_table


def tables(rng):
    return pp.Prior.categorical(rng.dirichlet(np.ones(5))), table, *rng.normal(size=(2, 4, 5))


def planes(prior):
    def build(rng):
        sites = rng.normal(size=(4, prior.dim)) / prior.dim**0.5
        receiver = np.column_stack([sites, -np.square(sites).sum(1) / 2])
        return prior, Game, receiver, rng.normal(size=4)

    return build


SAMPLE = pp.Prior.from_samples(np.random.default_rng(0).normal(size=(60, 2)))
# How to draw a game, the options, the step of the differences, and their accuracy.
CASES = {
    "table": (tables, {}, 1e-6, 1e-5),
    "n_signals": (tables, {"n_signals": 2}, 1e-6, 1e-5),
    "masses": (tables, {"masses": [1, 2]}, 1e-6, 1e-5),
    "sample": (planes(SAMPLE), {}, 1e-6, 1e-5),
    "line": (planes(pp.Prior.uniform(-2, 2)), {}, 1e-4, 1e-3),
    "square": (planes(pp.Prior.uniform([-2, -2], 2)), {}, 1e-3, 2e-3),
}


def assert_slope(solve, make, receiver, sender, way, step, accuracy):
    """Returns the slope, from solving twice."""
    game = make(torch.nn.Parameter(torch.tensor(receiver)), sender)
    solution = solve(game)
    value = solution.expect(game)
    value.backward()
    ahead, behind = (solve(make(receiver + h * way, sender)).value for h in (step, -step))
    slope = (ahead - behind) / (2 * step)
    assert value.item() == pytest.approx(solution.value)
    assert (game.receiver.grad.numpy() * way).sum() == pytest.approx(slope, accuracy, accuracy)
    return slope


@pytest.mark.parametrize("name", CASES)
def test_against_solving_twice(name):
    build, options, *accuracy = CASES[name]
    slopes = []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        prior, make, receiver, sender = build(rng)

        def solve(game, prior=prior):
            return pp.solve(prior, game, **options)

        way = rng.normal(size=receiver.shape)
        slopes.append(assert_slope(solve, make, receiver, sender, way, *accuracy))
    assert np.abs(slopes).max() > 0.05


def test_under_a_constraint():
    """The third action must be taken with probability 0.2, which uses up some of the guilty."""
    prior = pp.Prior.categorical([0.7, 0.3])
    receiver = np.array([[1, 0], [0, 1], [-3, 2.0]])

    def solve(game):
        return pp.solve(prior, game, at_least=[(table(game.receiver.detach(), [0, 0, 1]), 0.2)])

    way = np.random.default_rng(0).normal(size=(3, 2))
    assert abs(assert_slope(solve, table, receiver, [0, 1, 0], way, 1e-4, 1e-3)) > 0.01


@pytest.mark.slow
def test_on_points():
    """A threshold t on one coordinate of a cube is worth 2 (1 − t)."""
    receiver = torch.nn.Parameter(torch.tensor([[0.0] * 5, [1, 0, 0, 0, -0.75]]))
    game = Game(receiver, [0, 1])
    pp.solve(pp.Prior.uniform([0] * 4, 1), game).expect(game).backward()
    assert receiver.grad[1].tolist() == pytest.approx([1.5, 1, 1, 1, 2], abs=0.01)


def test_after_saving_and_with_states_in_another_order(tmp_path):
    """The value is 0.3 (1 + b / a), if wrongly convicting costs a and wrongly acquitting b."""
    game = table({"guilty": [0.0, 1], "innocent": [1.0, 0]}, [0, 1])
    game.receiver.requires_grad_()
    pp.solve(pp.Prior.categorical({"innocent": 0.7, "guilty": 0.3}), game).save(tmp_path / "s")
    pp.Solution.load(tmp_path / "s").expect(game).backward()
    assert game.receiver.grad.flatten().tolist() == pytest.approx([-0.3, -0.3, 0.3, 0.3])


def test_where_there_is_no_such_slope():
    prior = pp.Prior.categorical([0.7, 0.3])
    receiver = torch.nn.Parameter(torch.eye(2, dtype=torch.float64))
    game = table(receiver, [0, 1])
    with pytest.warns(UserWarning, match="not the game that was solved"):
        pp.solve(prior, game).expect(table(receiver, [1, 0]))
    with pytest.warns(UserWarning, match="not known to be the optimum"):
        pp.solve(prior, game, randomize=False).expect(game)
