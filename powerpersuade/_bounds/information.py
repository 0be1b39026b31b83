"""The bound for a game less a multiple of the mutual information, over categories.

Let w_a be the sender's plane plus λ times what obeying gains, for any λ ≥ 0. Where a is obeyed,
Φ(b) ≤ w_a · b − cost · Σ b log b. By Gibbs' inequality, that exceeds p · b by at most
cost · log Σ_s exp((w_a − p)_s / cost). So any prices p, raised by the most of these, are above Φ.
"""

import numpy as np

from .._geometry.space import Space
from .._inputs import Array
from .._numbers import ULP
from .._payoffs.game import Game, RowWeights
from .._payoffs.weighted import Entropic
from .._problem.atom_table import AtomTable
from .._solution.price import Price
from .obedience import CHUNK_HEIGHTS, Enclosure

ROUNDINGS = 8  # of each number that is added or divided on the way, and of exp and log


def gibbs_price(
    space: Space, game: Game, rest: Entropic, multipliers: RowWeights, prices: Array
) -> Price:
    """As a function of y − centre, with all rounding added. `prices` has one for each atom."""
    atoms = AtomTable.of(space)
    parts = min(1 + len(game.sender) * len(atoms) // CHUNK_HEIGHTS, len(atoms))
    maxima = []
    for rows in np.array_split(np.arange(len(atoms)), parts):
        leads = _leads(game, rest, multipliers, atoms.select(rows), prices[rows])
        maxima.append(_soft_maximum(leads, rest.cost))
    excess = float(_soft_maximum(np.column_stack(maxima), rest.cost).max())
    sizes = rest.cost + float(atoms.masses @ np.abs(prices)) + abs(excess)
    excess += ULP * (ROUNDINGS + len(atoms)) * sizes
    heights = np.zeros(len(space.frame.centre))
    heights[atoms.columns[:-1]] = prices
    return Price(np.append(heights, heights @ space.frame.centre + excess)[None])


def _leads(
    game: Game, rest: Entropic, multipliers: RowWeights, atoms: AtomTable, prices: Array
) -> Array:
    """Upper ends of w_a − p, (actions, atoms)."""
    states = atoms.columns[:-1]
    planes = Enclosure.on(game, multipliers, atoms).covering(np.zeros(len(states)))
    sizes = atoms.heights(np.abs(planes)) + rest.sizes[states] + np.abs(prices)
    return atoms.heights(planes) + rest.slopes[states] - prices + ROUNDINGS * ULP * sizes


def _soft_maximum(leads: Array, cost: float) -> Array:
    """cost · log Σ exp(leads / cost), of each row."""
    tops = leads.max(1)
    with np.errstate(over="ignore"):
        logits = (leads - tops[:, None]) / cost
    return tops + cost * np.log(np.exp(logits).sum(1))
