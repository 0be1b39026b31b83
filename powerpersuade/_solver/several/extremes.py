"""What the sender earns in the best equilibria under no information, and under all."""

from typing import NamedTuple

import numpy as np

from ..._geometry.space import Space
from ..._methods.obedience.atoms.scaling import spread_over
from ..._methods.obedience.several import equilibria
from ..._payoffs.several.game import PrivateGame, PublicGame, SeveralGame
from ..._payoffs.several.plans import PlanGame
from ..._planes import lift
from ..._problem.atom_table import AtomTable, Points
from ..._problem.clock import Clock
from ..._problem.extremes import prior_mean
from ..._problem.several import some_states

PIVOTED_A_READ = 16  # a guess at how much cheaper a pivot's entry is than a compared one
ENTRIES_A_STATE = 2**13  # the most that one counts for, so that a large game too gets some states


class Mean(NamedTuple):
    value: float
    sampled_states: int = 0  # if it is not over all


def silent_value(space: Space, game: SeveralGame, clock: Clock) -> float:
    """What the receivers know by themselves stays. Raises `TooLarge` if that makes many plans."""
    if isinstance(game, PrivateGame) and game.knows is not None:
        plans = PlanGame.of(game)
        game = PrivateGame(plans.utilities, plans.sender, plans.counts)
    return _mean_over(Points.at(lift(prior_mean(space)), np.ones(1)), game, clock)


def revealed_value(space: Space, game: SeveralGame, clock: Clock, entries: int) -> Mean:
    """Categories are all taken. Of other states, as many as make about so many `entries`."""
    count = entries // (len(game.sender) * sum(game.counts))
    if not isinstance(game, PublicGame):
        count = PIVOTED_A_READ * entries // equilibria.tableau_work(game)
    fewest = entries // ENTRIES_A_STATE
    count = max(count, fewest)
    if space.atomic and (space.is_simplex or space.atoms.size <= count):
        return Mean(_mean_over(AtomTable.of(space), game, clock))
    nodes = some_states(space, count)
    atoms = Points.at(lift(nodes.states), nodes.masses)
    if isinstance(game, PublicGame):
        return Mean(_mean_over(atoms, game, clock), len(atoms))
    return _correlated_mean(atoms, game, clock, fewest)


def _correlated_mean(atoms: AtomTable, game: SeveralGame, clock: Clock, most_hard: int) -> Mean:
    """Of the states that each need a program of their own, so many stand for all."""
    values = equilibria.correlated_if_quick(game, atoms, clock)
    hard = np.flatnonzero(np.isnan(values))
    solved = len(atoms) - len(hard)
    if len(hard):
        some = atoms.select(hard[spread_over(len(hard), most_hard)])
        values[hard] = _mean_over(some, game, clock) / some.masses.sum()
        solved += len(some)
    return Mean(float(atoms.masses @ values), solved)


def _mean_over(atoms: AtomTable, game: SeveralGame, clock: Clock) -> float:
    if isinstance(game, PublicGame):
        return float(atoms.masses @ equilibria.best_pure(game, atoms, clock).payoffs)
    return float(atoms.masses @ equilibria.best_correlated(game, atoms, clock))
