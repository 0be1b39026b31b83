"""The ways to cover the domain that a payoff and its price allow, quickest first."""

from collections.abc import Iterator

import numpy as np

from ..._geometry.space import MOST_EXACT_DIMENSIONS
from ..._inputs import Array
from ..._numbers import NEGLIGIBLE
from ..._planes import axes_of
from ..._problem.objective import Objective
from ..._solution.price import Price
from ..enclosure.refusals import NotProved
from ..enclosure.structure import Structure, blocks_of
from .charts import Atlas, Chart
from .formulas import Formula
from .integrals import links_of

PROBES = 64  # beyond one for each dimension, at which the payoff's slopes are compared
SLOPE_NOISE = 100  # roundings
TILT = 1e-6  # in standard units: a lesser slope is simply added to the bound
JOINED_TAILS = (
    "the prior is unbounded, and the payoff's formula joins its coordinates; "
    "write it as a sum of terms that each use one"
)

Plan = list[Chart]  # Φ − P is a sum with a term for each


def structure_of(formula: Formula, atlas: Atlas) -> Structure:
    """On the whole domain at once. That also shows any branch that the payoff may take."""
    dim = len(atlas.low)
    structure = Structure(dim)
    chart = atlas.whole() if atlas.space.dim < dim else atlas.of_block(np.arange(dim))
    whole = np.stack([chart.zones[:, 0].min(0), chart.zones[:, 1].max(0)])
    formula.enclose(atlas.frame.centre[None], chart.form(whole[None]), structure)
    return structure


def plans(objective: Objective, atlas: Atlas, price: Price, structure: Structure) -> Iterator[Plan]:
    space = objective.space
    if structure.is_linear and space.law.bounded:  # one box is enough
        yield [atlas.whole()]
    blocks = blocks_of(structure.links | links_of(price))
    if len(blocks) > 1 and space.dim == len(atlas.low):
        if not space.law.bounded and len(blocks) < space.dim:
            raise NotProved(JOINED_TAILS)
        yield list(map(atlas.of_block, blocks))
    if space.dim > 1 and not space.law.bounded:
        raise NotProved(JOINED_TAILS)
    if space.dim > 1 and not atlas.marginals:
        axes = _scores(objective, price)
        if 0 < len(axes) < min(space.dim, MOST_EXACT_DIMENSIONS + 1):
            yield [atlas.of_scores(axes)]
    yield [atlas.whole()]


def _scores(objective: Objective, price: Price) -> Array:
    """A guess at the directions along which Φ − P changes. The enclosures have the last word."""
    backward = objective.frame.backward
    noise = max(NEGLIGIBLE, SLOPE_NOISE * objective.caller.precision)
    of_payoff = objective.tangents(objective.probes[: PROBES + len(backward)])[1][:, :-1]
    of_planes = price.planes[:, :-1] @ backward.T / objective.scale
    directions = [of_payoff - of_payoff[0], of_planes - of_planes[0]]
    directions += [(backward @ curve.axes)[None] for curve in price.curves]
    if price.squares is not None:
        directions.append((backward @ price.squares).T / objective.scale**0.5)
    rows = np.vstack(directions)
    axes = axes_of(np.vstack([rows, -rows]), noise)
    tilt = of_payoff[0] + objective.trend[:-1] / objective.scale - of_planes[0]
    tilt -= tilt @ axes.T @ axes  # Φ − P rises this way at every mean
    size = np.linalg.norm(tilt)
    return axes if size <= TILT else np.vstack([axes, tilt / size])
