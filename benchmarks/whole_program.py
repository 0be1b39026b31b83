"""Games of several receivers as plain arrays, and their whole linear program by HiGHS.

It shares no code with the package, so the tests use it too.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

import powerpersuade as pp


class Tables(NamedTuple):
    utilities: list[np.ndarray]  # each (A_1, …, A_n, states)
    sender: np.ndarray  # the same, or without the last axis
    prior: np.ndarray
    private: bool = True
    knows: Any = None

    def receivers(self) -> pp.Receivers:
        options = {"private": self.private, "knows": self.knows}
        return pp.Receivers.from_table(self.utilities, self.sender, **options)

    def solve(self, **options: Any) -> pp.Solution:
        prior = pp.Prior.categorical(self.prior)
        return pp.solve(prior, self.receivers(), progress=False, **options)


def firms(count: int, spillover: float = -0.1) -> Tables:
    """Investing pays −1 or 0.55, plus `spillover` times the share of the others who invest."""
    invests = np.indices((2,) * count)[..., None]
    others = (invests.sum(0) - invests) / (count - 1)
    utilities = invests * (np.array([-1, 0.55]) + spillover * others)
    return Tables(list(utilities), invests.mean(0)[..., 0], np.full(2, 0.5))


def auction(points: int) -> Tables:
    """First price, two bidders and a common value. The sender wants the least revenue."""
    first, second, value = np.meshgrid(*[np.linspace(0, 1, points)] * 3, indexing="ij")
    wins = (first > second) + (first == second) / 2
    utilities = [wins * (value - first), (1 - wins) * (value - second)]
    return Tables(utilities, -np.maximum(first, second)[..., 0], np.full(points, 1 / points))


def random_game(counts: Sequence[int], states: int, seed: int = 0) -> Tables:
    rng = np.random.default_rng(seed)
    sender, *utilities = rng.normal(size=(1 + len(counts), *counts, states))
    return Tables(utilities, sender, rng.dirichlet(np.ones(states)))


def whole_program(game: Tables, floors: Sequence[tuple[np.ndarray, float]] = ()) -> dict[str, Any]:
    """The arguments of `linprog`. A column is a profile and a state."""
    size, states = game.utilities[0].size, len(game.prior)
    rows = [*_obedience(game), *(_per_column(game, -table)[None] for table, _ in floors)]
    matrix = sparse.vstack([sparse.csr_array(part) for part in (np.zeros((1, size)), *rows)])
    ends = np.zeros(matrix.shape[0])
    ends[len(ends) - len(floors) :] = [-level for _, level in floors]
    columns = np.arange(size)
    totals = sparse.csr_array((np.ones(size), (columns % states, columns)))
    cost = -_per_column(game, game.sender)
    return {"c": cost, "A_ub": matrix, "b_ub": ends, "A_eq": totals, "b_eq": game.prior}


def optimum(program: dict[str, Any], **options: float) -> float | None:
    """None if it is infeasible."""
    result = linprog(**program, method="highs", options=options)
    if result.status not in (0, 2):
        raise RuntimeError(result.message)
    return -result.fun if result.status == 0 else None


def _per_column(game: Tables, table: np.ndarray) -> np.ndarray:
    shape = game.utilities[0].shape
    return np.broadcast_to(table if table.ndim == len(shape) else table[..., None], shape).ravel()


def _obedience(game: Tables) -> Iterator[sparse.coo_array]:
    """What each deviation gains: one row in private, and one for each profile in public."""
    shape = game.utilities[0].shape
    numbers = np.arange(np.prod(shape)).reshape(shape)
    for axis, table in enumerate(game.utilities):
        payoffs, columns = (
            np.moveaxis(array, axis, 0).reshape(shape[axis], -1, shape[-1])
            for array in (table, numbers)
        )
        seen = None if game.knows is None else game.knows[axis]
        labels = np.zeros(shape[-1]) if seen is None else np.asarray(seen)
        pairs = itertools.permutations(range(shape[axis]), 2)
        for (advice, deviation), label in itertools.product(pairs, np.unique(labels)):
            gains = (payoffs[deviation] - payoffs[advice])[:, labels == label]
            rows = np.indices(gains.shape)[0] * (not game.private)
            places = rows.ravel(), columns[advice][:, labels == label].ravel()
            yield sparse.coo_array((gains.ravel(), places), shape=(rows.max() + 1, numbers.size))
