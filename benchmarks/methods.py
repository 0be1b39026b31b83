"""Each method behind `solve`, beside a peer if it has one, and beside the paper's recipe."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, stats
from scipy.optimize import linprog
from sklearn.cluster import KMeans

import powerpersuade as pp

from .paper.columns import Column, columns
from .timing import timed

solve = partial(pp.solve, progress=False)
REPEATS, PATIENCE = 5, 2.0  # a job is run again until it has had this many runs or seconds
PEER_GAP = 1e-7  # the accuracy at which Blahut and Arimoto's iteration may stop


class Job(NamedTuple):
    aim: str
    ours: Callable[[], Any]
    peer: str = ""
    theirs: Callable[[], float] | None = None  # returns the value that it found


def obedience_lp(masses: Any, receiver: Any, sender: Any, reach: int | None = None) -> float:
    """By HiGHS, with a variable for each (action, state), and rows for rivals within `reach`."""
    count, states = receiver.shape
    reach = reach or count
    blocks = [receiver[max(a - reach, 0) : a + reach + 1] - receiver[a] for a in range(count)]
    regrets = sparse.block_diag(list(map(sparse.csr_array, blocks)), "csr")
    totals = sparse.hstack([sparse.eye(states)] * count, "csr")
    return -linprog(-sender.ravel(), regrets, np.zeros(regrets.shape[0]), totals, masses).fun


def _table_game(size: int) -> Job:
    rng = np.random.default_rng(0)
    masses, tables = rng.dirichlet(np.ones(size)), rng.normal(size=(2, size, size))
    return Job(
        "3 × HiGHS + 0.05 recipes",
        lambda: solve(pp.Prior.categorical(masses), pp.FiniteActions.from_table(*tables)),
        "HiGHS",
        lambda: obedience_lp(masses, *tables),
    )


def _ordered_game(size: int, loss: Callable[[Any], Any], sender: Callable[[Any], Any]) -> Job:
    """Actions and states on one grid. The peer is told that only neighbours' rows matter."""
    grid = (np.arange(size) + 0.5) / size
    masses, receiver = np.full(size, 1 / size), -loss(grid[:, None] - grid)
    return Job(
        "2 recipes",
        lambda: solve(
            pp.Prior.categorical(masses), pp.FiniteActions.from_table(receiver, sender(grid))
        ),
        "HiGHS, neighbours",
        lambda: obedience_lp(masses, receiver, np.tile(sender(grid)[:, None], size), reach=1),
    )


def _game_on_points(prior: pp.Prior, actions: int) -> Job:
    """She takes the action whose site is nearest to her mean, on the unit cube."""
    rng = np.random.default_rng(0)
    sites = 0.5 + rng.normal(size=(actions, prior.dim)) / (8 * prior.dim) ** 0.5
    receiver = np.column_stack([sites, -(sites**2).sum(1) / 2])
    return _of("2 recipes", prior, pp.FiniteActions(receiver, rng.normal(size=receiver.shape)))


def _sampled_game(count: int, dim: int, actions: int, *, peer: bool = True) -> Job:
    rng = np.random.default_rng(0)
    states, planes = rng.normal(size=(count, dim)), rng.normal(size=(2, actions, dim + 1))
    planes[0, :, -1] = -(planes[0, :, :-1] ** 2).sum(1) / 2  # so that every action can be taken
    tables = planes @ np.c_[states, np.ones(count)].T
    job = Job("", lambda: solve(pp.Prior.from_samples(states), pp.FiniteActions(*planes)))
    theirs = partial(obedience_lp, np.full(count, 1 / count), *tables)
    return job._replace(peer="HiGHS", theirs=theirs) if peer else job


def _clusters(count: int, dim: int, signals: int) -> Job:
    rng = np.random.default_rng(0)
    states = rng.normal(size=(count, dim)) + 2 * rng.normal(size=(12, dim))[np.arange(count) % 12]

    def theirs() -> float:
        inertia = KMeans(signals, n_init=50, random_state=0).fit(states).inertia_
        return ((states**2).sum() - inertia) / count

    def ours() -> pp.Solution:
        return solve(pp.Prior.from_samples(states), lambda m: m.square().sum(1), signals)

    return Job("3 × KMeans", ours, "KMeans", theirs)


def _inattention(count: int) -> Job:
    payoff = pp.examples._inattention(count).payoff
    return Job("1 recipe", lambda: solve(pp.Prior.categorical([1 / count] * count), payoff))


def blahut_arimoto(masses: Any, utilities: Any, cost: float) -> float:
    """Until its own bound is within `PEER_GAP` of its value. Denormal numbers are kept out."""
    best = utilities.max(0)
    odds = np.exp((utilities - best) / cost)
    odds[odds < 1e-100] = 0
    chances = np.full(len(odds), 1 / len(odds))
    while True:
        totals = chances @ odds
        factors = odds @ (masses / totals)
        if cost * np.log(factors.max()) < PEER_GAP:
            return masses @ (best + cost * np.log(totals))
        chances = np.maximum(chances * factors, 1e-100)


def _tracking(count: int) -> Any:
    grid = np.linspace(0, 1, count)
    return -np.square(grid[:, None] - grid)


def _random_table(count: int) -> Any:
    return np.random.default_rng(0).random((count, count))


def _costly_attention(aim: str, utilities: Any, cost: float, *, peer: bool = True) -> Job:
    masses = np.full(len(utilities), 1 / len(utilities))

    def ours() -> pp.Solution:
        prior = pp.Prior.categorical(masses)
        game = pp.FiniteActions.from_table(utilities, utilities)
        return solve(prior, game - cost * pp.MutualInformation(prior))

    if not peer:
        return Job(aim, ours)
    return Job(aim, ours, "Blahut–Arimoto", partial(blahut_arimoto, masses, utilities, cost))


def _costly_game() -> tuple[pp.Prior, pp.FiniteActions, pp.MutualInformation]:
    rng = np.random.default_rng(0)
    prior = pp.Prior.categorical(rng.dirichlet(np.ones(60)))
    game = pp.FiniteActions.from_table(*rng.normal(size=(2, 10, 60)))
    return prior, game, pp.MutualInformation(prior)


def _cost_jobs() -> dict[str, Callable[[], Job]]:
    prior, game, information = _costly_game()
    beside = partial(_of, "", prior)
    return {
        "cost, 10 × 60 game less 0.3 a nat": lambda: _of(
            "0.2 recipes", prior, game - 0.3 * information
        ),
        "cost, the same under a cap of 0.1 nats": lambda: _of(
            "0.2 recipes", prior, game, at_least=[(-information, -0.1)]
        ),
        "cost, the same less ‖b‖²": lambda: beside(game - (lambda b: b.square().sum(1))),
        "cost, the same less ‖b − 1/60‖₁ / 4": lambda: beside(
            game - (lambda b: (b - 1 / 60).abs().sum(1) / 4)
        ),
        "cost, inattention, 300 on a grid, 0.02 a nat": lambda: _costly_attention(
            "0.5 recipes", _tracking(300), 0.02
        ),
        **{
            f"cost, inattention, 300 at random, {cost} a nat": lambda cost=cost: _costly_attention(
                "0.5 recipes", _random_table(300), cost
            )
            for cost in (0.02, 0.2)
        },
        "cost, inattention, 2000 on a grid, 0.02 a nat": lambda: _costly_attention(
            "1 GiB", _tracking(2000), 0.02, peer=False
        ),
        "cost, inattention, 2000 at random, 0.02 a nat": lambda: _costly_attention(
            "1 GiB", _random_table(2000), 0.02
        ),
        **{
            f"cost, inattention, {n} as a plain function": partial(_inattention, n)
            for n in (8, 30, 200)
        },
    }


def _example(name: str, aim: str, *args: Any, **options: Any) -> Job:
    example = pp.examples.get(name)
    return Job(aim, lambda: solve(example.prior, example.payoff, *args, **options))


def _of(aim: str, prior: pp.Prior, payoff: Any, **options: Any) -> Job:
    return Job(aim, lambda: solve(prior, payoff, **options))


def _column(column: Column) -> Job:
    return _of("2 recipes", column.prior, column.payoff)


def _surplus_floor(least: float) -> Job:
    surplus = pp.Monopolist([1, 1.25]).buyer_surplus
    return _example("monopolist", "", at_least=[(surplus, least)])


def _frontier() -> Job:
    shop = pp.examples.get("monopolist")
    surplus = pp.Monopolist([1, 1.25]).buyer_surplus
    return Job("5 recipes", lambda: pp.frontier(shop.prior, shop.payoff, surplus, progress=False))


def _secrecy_cap() -> Job:
    prior, revenue = pp.Prior.uniform([0, 0], 2), pp.Monopolist([1.1, 0.9])
    cap = [(lambda m: -(m[:, 0] - 1).square(), -0.12)]
    return _of("1e-4 in 2 recipes", prior, revenue, at_least=cap)


def _variance_floor() -> Job:
    return _example("censorship", "1 recipe", at_least=[(lambda m: m[:, 0].square(), 0.32)])


def _line_frontier() -> Job:
    line = pp.examples.get("censorship")
    both = line.payoff, lambda m: m[:, 0].square()
    return Job("1 recipe", lambda: pp.frontier(line.prior, *both, progress=False))


def builders() -> dict[str, Callable[[], Job]]:
    """A job is built only when it is run, so that no other's data count towards its memory."""
    discounts = [c for c in columns() if (c.bundle_surcharge or 0) <= -0.5]
    return {
        **{f"game, {n} states and actions": partial(_table_game, n) for n in (4, 30, 60)},
        "game, 200 ordered actions, absolute loss": lambda: _ordered_game(
            200, np.abs, lambda a: (a - 0.5) ** 2
        ),
        "game, 200 ordered actions, quadratic loss": lambda: _ordered_game(
            200, np.square, lambda a: np.sin(7 * a)
        ),
        **{
            f"game, {d}-cube, {n} actions": lambda d=d, n=n: _game_on_points(
                pp.Prior.uniform([0] * d, 1), n
            )
            for d, n in ((4, 5), (10, 10), (10, 20))
        },
        "game, 100000 samples in 10-D, 10 actions": lambda: _game_on_points(
            pp.Prior.from_samples(np.random.default_rng(0).random((100_000, 10))), 10
        ),
        "game, 2000 samples in 5-D, 20 actions": lambda: _sampled_game(2000, 5, 20),
        "game, 1000 samples in 2-D, 100 actions": lambda: _sampled_game(1000, 2, 100, peer=False),
        **_cost_jobs(),
        "1-D, censorship on Beta(2, 2)": lambda: _of(
            "0.15 recipes",
            pp.Prior.from_distribution(stats.beta(2, 2)),
            lambda m: ((m[:, 0] - 0.6) / 0.08).sigmoid(),
        ),
        "1-D, m² + 0.02 sin 25m": lambda: _of(
            "0.15 recipes",
            pp.Prior.uniform([0], 1),
            lambda m: m[:, 0] ** 2 + 0.02 * (25 * m[:, 0]).sin(),
        ),
        "convex, 5-cube, revealing": lambda: _of(
            "1 recipe", pp.Prior.uniform([0] * 5, 1), lambda m: m.square().sum(1), reveal=True
        ),
        "normal and quadratic, 10-D": lambda: _example(
            "correlated_normal", "1 recipe", reveal=True
        ),
        **{
            f"{k} clusters of {n} samples in {d}-D": partial(_clusters, n, d, k)
            for n, d, k in ((1000, 2, 8), (20_000, 10, 16), (2000, 64, 10))
        },
        **{
            f"monopolist, {n} signals": partial(_example, "monopolist", "0.2 recipes", n)
            for n in (2, 3)
        },
        **{f"Table 3, {c.label}": partial(_column, c) for c in discounts},
        "monopolist, proved": lambda: _example("monopolist", "1 recipe", prove=True),
        "monopolist, surplus ≥ 0.06": lambda: _surplus_floor(0.06),
        "monopolist, E (m₁ − 1)² ≤ 0.12": _secrecy_cap,
        "monopolist, frontier": _frontier,
        "1-D censorship, E m² ≥ 0.32": _variance_floor,
        "1-D censorship, frontier with m²": _line_frontier,
    }


QUICK = ["game, 4 states and actions", "8 clusters of 1000 samples in 2-D"]


def run(name: str, side: str) -> Any:
    return getattr(builders()[name](), side)()


def measure(name: str) -> dict[str, Any]:
    """Median seconds of each side, run in turn."""
    job = builders()[name]()
    sides = [job.ours, *filter(None, [job.theirs])]
    runs: list[list[tuple[float, Any]]] = []
    while len(runs) < REPEATS and sum(t for one in runs for t, _ in one) < PATIENCE:
        runs.append([timed(side) for side in sides])
    seconds = np.median([[t for t, _ in one] for one in runs], axis=0).tolist()
    result = runs[0][0][1]
    return {
        "case": name,
        "aim": job.aim,
        "ours": seconds[0],
        "gap": getattr(result, "gap", None),
        "peer": job.peer,
        "theirs": seconds[1] if job.theirs else None,
        "lead": result.value - runs[0][1][1] if job.theirs else None,
    }
