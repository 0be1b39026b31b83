"""Games for the tests, and checks of a solution that use only the user's own arrays."""

import numpy as np

import powerpersuade as pp
from benchmarks.whole_program import Tables, optimum, whole_program

TIGHT = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


def best(game, floors=()):
    return optimum(whole_program(game, floors), **TIGHT)


def named_firms(**options):
    def profits(profile, state):
        gain = {"bad": -1, "good": 0.55}[state] - 0.1 * (investors(profile, state) - 1)
        return {firm: gain if action == "invest" else 0 for firm, action in profile.items()}

    def investors(profile, state):
        return sum(action == "invest" for action in profile.values())

    actions = {"north": ["wait", "invest"], "south": ["wait", "invest"]}
    return pp.Receivers.from_function(actions, ["bad", "good"], profits, investors, **options)


def pennies(private):
    """The state changes nothing, and no profile is an equilibrium."""
    match = np.stack([np.eye(2)] * 2, axis=-1)
    return Tables([match, -match], np.eye(2), np.full(2, 0.5), private)


def awkward_game(seed):
    """Small, and mostly with ties: in whole numbers, in tenths that are rounded, or at 0."""
    rng = np.random.default_rng(seed)
    receivers = rng.choice([1, 2, 2, 2, 3, 4])
    counts = rng.integers(1, 3 + 6 // receivers, receivers)
    states = rng.integers(2, 7)
    draws = [
        lambda shape: rng.normal(size=shape),
        lambda shape: rng.integers(-2, 3, shape).astype(float),
        lambda shape: (
            rng.integers(0, 6, shape) / 8 - rng.integers(0, 6, shape) * (receivers > 1) * 0.1
        ),
        lambda shape: rng.normal(size=shape) * (rng.random(shape) < 0.4),
    ]
    draw = draws[seed % len(draws)]
    utilities = [draw((*counts, states)) for _ in counts]
    prior = rng.integers(0, 4, states) + np.eye(states)[0]
    private = bool(rng.random() < 0.6)
    knows = list(rng.integers(0, 2, (receivers, states))) if private and seed % 3 == 0 else None
    return Tables(utilities, draw((*counts, states)), prior / prior.sum(), private, knows)


def worst_regret(utilities, actions, moments, private, knows=None):
    """The most that a deviation gains. `moments` is (signals, the arrays' last axis)."""
    worst = 0.0
    for axis, table in enumerate(utilities):
        labels = np.zeros(table.shape[-1]) if knows is None else knows[axis]
        for deviation in range(table.shape[axis]):
            deviated = actions.copy()
            deviated[:, axis] = deviation
            terms = (table[tuple(deviated.T)] - table[tuple(actions.T)]) * moments
            for label in np.unique(labels):
                gains = terms[:, labels == label].sum(1)
                worst = max(
                    worst, (np.bincount(actions[:, axis], gains) if private else gains).max()
                )
    return worst


def check_on_categories(game, solution, value):
    """The policy as a user would apply it."""
    assert solution.status == "gap closed" and solution.proved
    assert abs(solution.value - value) < 1e-7 and abs(solution.upper_bound - value) < 1e-7
    joint = solution.assign(np.eye(len(game.prior))).numpy().T * game.prior
    actions = solution.actions.numpy()
    assert worst_regret(game.utilities, actions, joint, game.private, game.knows) < 1e-9
    paid = game.sender[tuple(actions.T)].reshape(len(actions), -1)
    assert abs((paid * joint).sum() - value) < 1e-7
    welfare = [(table[tuple(actions.T)] * joint).sum() for table in game.utilities]
    np.testing.assert_allclose(solution.receiver_welfare, welfare, atol=1e-9)
