"""Several receivers, against HiGHS on the whole linear program."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import powerpersuade as pp

from .timing import timed
from .whole_program import Tables, auction, firms, optimum, random_game, whole_program

RUNS = 3  # of each side, in turn; the least counts
USUAL = "HiGHS + 0.05 recipes"


class Row(NamedTuple):
    build: Callable[[], Tables]
    aim: str = USUAL
    has_peer: bool = True


def in_public(build: Callable[..., Tables], *arguments: Any) -> Callable[[], Tables]:
    return lambda: build(*arguments)._replace(private=False)


ROWS = {
    "2 firms": Row(partial(firms, 2)),
    "12 firms": Row(partial(firms, 12)),
    "16 firms": Row(partial(firms, 16), "HiGHS / 10"),
    "16 firms that gain from each other": Row(partial(firms, 16, 0.1), "HiGHS / 10"),
    "20 firms": Row(partial(firms, 20), "", has_peer=False),
    "12 firms, in public": Row(in_public(firms, 12)),
    "16 firms, in public": Row(in_public(firms, 16), "", has_peer=False),
    "auction on 11 points": Row(partial(auction, 11)),
    "auction on 21 points": Row(partial(auction, 21)),
    "auction on 31 points": Row(partial(auction, 31), "1 recipe"),
    "random, 10 × 10 actions, 100 states": Row(partial(random_game, (10, 10), 100)),
    "random, 10 × 10 actions, 100 states, in public": Row(in_public(random_game, (10, 10), 100)),
    "random, 20 × 20 actions, 5 states": Row(partial(random_game, (20, 20), 5)),
    "random, 16 receivers, 2 states": Row(partial(random_game, (2,) * 16, 2), "HiGHS / 10"),
}
CUBES = {f"5 firms, uniform in {dim}-D": dim for dim in (1, 2, 3, 5)}
QUICK = ["2 firms", "5 firms, uniform in 1-D"]


def firms_on_a_cube(count: int, dim: int) -> pp.Receivers:
    """Each earns one coordinate less 0.7, and less 0.1 times the share of others who invest."""
    invests = np.indices((2,) * count)[..., None]
    others = (invests.sum(0) - invests) / (count - 1)
    slopes = [invests[firm] * np.eye(dim)[firm % dim] for firm in range(count)]
    planes = np.concatenate([slopes, invests * (-0.7 - 0.1 * others)], axis=-1)
    return pp.Receivers(list(planes), invests.mean(0)[..., 0])


def ours(name: str) -> Callable[[], pp.Solution]:
    """With the user's arrays made. Reading them is part of the work."""
    if name in CUBES:
        prior = pp.Prior.uniform([0] * CUBES[name], 1)
        return lambda: pp.solve(prior, firms_on_a_cube(5, CUBES[name]), progress=False)
    return ROWS[name].build().solve


def measure(name: str) -> dict[str, Any]:
    solve = ours(name)
    row = ROWS.get(name)
    program = whole_program(row.build()) if row and row.has_peer else None
    our_runs, their_runs = [], []
    for _ in range(RUNS):
        our_runs.append(timed(solve))
        if program:
            their_runs.append(timed(partial(optimum, program)))
    solution = our_runs[0][1]
    result = {"case": name, "seconds": min(run[0] for run in our_runs), "gap": solution.gap}
    if row:
        tables = row.build().utilities
        result |= {"aim": row.aim, "tables": sum(table.nbytes for table in tables)}
    if their_runs:
        result |= {"peer": min(run[0] for run in their_runs)}
        result |= {"lead": solution.value - their_runs[0][1]}
    return result
