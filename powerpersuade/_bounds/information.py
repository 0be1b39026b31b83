"""The bound for a game less a multiple of the mutual information, over categories.

Let w_a be the sender's plane plus λ times what obeying gains, for any λ ≥ 0. Where a is obeyed,
Φ(b) ≤ w_a · b − cost · Σ b log b. By Gibbs' inequality, that exceeds p · b by at most
cost · log Σ_s exp((w_a − p)_s / cost). So any prices p, raised by the most of these, are above Φ.
"""

import numpy as np
from scipy.special import logsumexp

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
    states = atoms.columns[:-1]
    planes = Enclosure.on(game, multipliers, atoms).covering(np.zeros(len(states)))
    excess = -np.inf
    for part in np.array_split(planes, min(1 + planes.size // CHUNK_HEIGHTS, len(planes))):
        sizes = atoms.heights(np.abs(part)) + rest.sizes[states] + np.abs(prices)
        leads = atoms.heights(part) + rest.slopes[states] - prices + ROUNDINGS * ULP * sizes
        tops = leads.max(1)
        with np.errstate(over="ignore"):
            logits = (leads - tops[:, None]) / rest.cost
        excess = max(excess, float((tops + rest.cost * logsumexp(logits, axis=1)).max()))
    rounding = ULP * (ROUNDINGS + len(states)) * (rest.cost + atoms.masses @ np.abs(prices))
    excess += float(rounding) + ROUNDINGS * ULP * abs(excess)
    heights = np.zeros(len(space.frame.centre))
    heights[states] = prices
    return Price(np.append(heights, heights @ space.frame.centre + excess)[None])
