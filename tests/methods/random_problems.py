"""Seeded problems of each kind, awkward ones among them."""

import numpy as np
import torch
from scipy import stats

import powerpersuade as pp


def table_game(seed, most=9):
    """Probabilities and two tables, with ties, twins, dominated actions and empty states."""
    rng = np.random.default_rng(seed)
    states, actions = rng.integers(2, most + 1, 2)
    tables = rng.integers(0, rng.choice([2, 3, 5]), (2, actions, states)).astype(float)
    receiver, sender = rng.normal(size=tables.shape) if seed % 4 == 0 else tables
    if seed % 3 == 0:
        receiver[rng.integers(actions)] = receiver[0]
        receiver[rng.integers(actions)] = receiver[-1] - rng.integers(0, 2, states)
    if seed % 5 == 0:
        sender[:] = sender[:, :1]
    masses = rng.dirichlet(np.ones(states)) if seed % 2 else np.ones(states)
    masses[1:] *= rng.random(states - 1) > 0.15
    if seed % 7 == 0:
        receiver *= 2.0 ** rng.integers(-8, 9, states)
        sender *= 10.0 ** rng.integers(-3, 4, (actions, 1))
    return masses / masses.sum(), receiver, sender


EXTREMES = "fine", "forbidden", "rare", "units", "scattered", "shifted", "rounded", "all"


def extreme_game(seed, most=5):
    """Masses, the receiver's table as given and as meant, and the sender's. See `EXTREMES`."""
    rng = np.random.default_rng(seed)
    kind = EXTREMES[seed % len(EXTREMES)]
    actions, states = shape = tuple(rng.integers(max(2, most // 2), most + 1, 2))
    is_whole = kind == "rounded" or rng.random() < 0.5
    receiver, sender = (
        rng.integers(-3, 4, (2, *shape)) if is_whole else rng.normal(size=(2, *shape))
    )
    receiver, sender = 1.0 * receiver, 1.0 * sender
    masses = rng.dirichlet(np.ones(states)) if rng.random() < 0.5 else np.ones(states)
    if rng.random() < 0.3:
        sender[:] = sender[:, :1]

    def huge(size=None, most=15):
        return 10.0 ** rng.integers(5, most + 1, size)

    if kind in ("fine", "all"):
        sender[rng.integers(actions), rng.random(states) < 0.7] = -huge()
    if kind in ("forbidden", "all"):
        receiver[rng.random(shape) < 0.2] = -huge()
    if kind in ("rare", "all"):
        state, stake = rng.integers(states), huge(most=14)
        masses[state] /= stake
        sender[:, state] *= stake if rng.random() < 0.7 else 1
        receiver[:, state] *= stake if rng.random() < 0.5 else 1
    if kind == "units":
        receiver *= 2.0 ** rng.integers(-25, 26, states)
        sender *= 10.0 ** rng.integers(-9, 10, (actions, 1))
    if kind == "scattered":
        for table in receiver, sender:
            table *= np.where(rng.random(shape) < 0.25, huge(shape), 1)
    if kind == "shifted":
        receiver += huge(states, most=15 if is_whole else 9)
    if kind != "rounded":
        return masses, receiver, receiver, sender
    unit, origin = rng.choice([0.1, 1 / 3, np.pi, 7e-10, 1.1e12 / 7]), rng.integers(4, 9, states)
    parts = rng.integers(0, 2, shape)  # so that equal entries are rounded in different ways
    return masses, (receiver + origin - parts) * unit + parts * unit, receiver, sender


def sampled_game(seed, counts=(5, 30, 200)):
    """States, masses and planes in a few dimensions. Whole numbers make ties."""
    rng = np.random.default_rng(seed)
    dim, actions, count = rng.integers(1, 4), rng.integers(2, 12), rng.choice(counts)
    states = rng.integers(-3, 4, (count, dim)) if seed % 2 else rng.normal(size=(count, dim))
    receiver, sender = rng.integers(-2, 3, (2, actions, dim + 1)).astype(float)
    if seed % 3 == 0:
        receiver, sender = rng.normal(size=(2, actions, dim + 1))
    sender[:, :-1] *= seed % 5 < 3
    return states.astype(float), rng.dirichlet(np.ones(count)), receiver, sender


def line_payoff(seed):
    """A wiggly, kinked or jumping payoff on [0, 1], and the points where it is not smooth."""
    rng = np.random.default_rng(seed)
    rates, phases, sizes = (
        torch.tensor(a) for a in (rng.uniform(2, 40, 4), *rng.normal(size=(2, 4)))
    )
    kinks, bend = torch.tensor(rng.integers(1, 50, 4) / 50), rng.normal()

    def payoff(m):
        value = bend * m[:, 0] ** 2
        if seed % 4 != 1:
            value = value + (rates * m + phases).sin() @ (sizes / rates ** (1 + seed % 3 / 2))
        if seed % 4 in (1, 2):
            value = value + (m - kinks).abs() @ sizes.roll(1) / 2
        return value + 0.1 * sizes[0].abs() * (m[:, 0] >= kinks[0]) * (seed % 4 == 3)

    return payoff


def line_prior(seed, grid):
    """A prior on [0, 1], and its hat weights on an even grid that holds every atom and edge."""
    rng = np.random.default_rng(seed + 10**6)
    kind, cells = seed // 4 % 5, len(grid) - 1
    if kind >= 3:
        at = np.append(
            [0, cells], rng.integers(cells, size=rng.integers(0, 8) if kind == 3 else 3000)
        )
        masses = rng.dirichlet(np.ones(len(at)))
        return pp.Prior.from_samples(grid[at], masses), np.bincount(at, masses)
    if kind == 2:
        a, b = rng.uniform(0.5, 5, 2)
        prior, masses = (
            pp.Prior.from_distribution(stats.beta(a, b)),
            np.diff(stats.beta(a, b).cdf(grid)),
        )
        upper = (np.diff(stats.beta(a + 1, b).cdf(grid)) * a / (a + b) - masses * grid[:-1]) * cells
    else:
        bars = (
            rng.random(10) * np.pad(rng.random(8) > 0.3, 1, constant_values=1)
            if kind
            else np.ones(10)
        )
        prior, masses = (
            pp.Prior.from_density(bars, 0, 1),
            np.repeat(bars / bars.sum(), cells // 10) * 10 / cells,
        )
        upper = masses / 2
    return prior, np.append(masses - upper, 0) + np.append(0, upper)


def market(count):
    """Buyers' values 1, …, count. The seller sets a price; the games are for surplus and profit."""
    values = np.arange(1, count + 1)
    buys = values >= values[:, None]
    profit, surplus = buys * values[:, None], buys * (values - values[:, None])
    games = (pp.FiniteActions.from_table(profit, table) for table in (surplus, profit))
    return pp.Prior.categorical(np.ones(count)), *games


def smooth_payoff(seed, dim):
    """Of about unit size on the unit cube: waves, gates, a quadratic, or logit shares."""
    rng = np.random.default_rng(seed)
    rows, shifts = torch.tensor(rng.normal(size=(3, dim))), torch.tensor(rng.normal(size=3))
    sizes = torch.tensor(rng.uniform(0.3, 1, 3))

    def payoff(means):
        scores = (means - 0.5) @ rows.T
        if seed % 4 == 0:
            return (2.5 * scores + shifts).sin() @ sizes / 2
        if seed % 4 == 1:
            return (6 * scores[:, :2] + shifts[:2]).sigmoid().prod(1)
        if seed % 4 == 2:
            return scores[:, 0] ** 2 - scores[:, 1] ** 2 + scores[:, 2] ** 3 / 3
        odds = (4 * scores + shifts).exp()
        return odds @ sizes / (1 + odds.sum(1))

    return payoff
