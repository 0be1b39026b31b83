"""The ways to cover the domain that a payoff and its price allow, quickest first."""

from collections.abc import Iterator

import numpy as np

from ..._inputs import Array
from ..._problem.objective import Objective
from ..._solution.price import Price
from ..enclosure.refusals import NotProved
from ..enclosure.structure import Structure, blocks_of
from .charts import Atlas, Chart
from .formulas import Formula
from .gauge import Gauge
from .integrals import links_of
from .prices import are_few, payoff_slopes, span_of

TILT = 1e-6  # in standard units: a lesser slope is simply added to the bound
TRIAL_PLACES = np.array([0.41, 0.47, 0.53, 0.59])  # along the diagonal of the scores' box
JOINED_TAILS = (
    "the prior is unbounded, and the payoff's formula joins its coordinates; "
    "write it as a sum of terms that each use one"
)

Plan = list[Chart]  # Φ − P is a sum with a term for each


def structure_of(formula: Formula, atlas: Atlas) -> Structure:
    """On the whole domain at once. That also shows any branch that the payoff may take."""
    structure = Structure(len(atlas.low))
    chart = atlas.without_faces()
    whole = np.stack([chart.zones[:, 0].min(0), chart.zones[:, 1].max(0)])
    formula.enclose(atlas.frame.centre[None], chart.form(whole[None]), structure)
    return structure


def plans(gauge: Gauge, structure: Structure) -> Iterator[Plan]:
    atlas, dim = gauge.atlas, gauge.atlas.space.dim
    blocks = blocks_of(structure.links | links_of(gauge.price))
    if not atlas.is_bounded:
        if len(blocks) < dim:
            raise NotProved(JOINED_TAILS)
        yield list(map(atlas.of_block, blocks))
        return
    if dim > 1 and not structure.is_linear:  # a linear payoff needs but one box
        if len(blocks) > 1:
            yield list(map(atlas.of_block, blocks))
        if chart := _by_scores(gauge):
            yield [chart]
    yield [atlas.whole()]


def _by_scores(gauge: Gauge) -> Chart | None:
    objective = gauge.formula.objective
    axes = _scores(objective, gauge.price)
    if gauge.atlas.marginals or not are_few(axes):
        return None
    chart = gauge.atlas.of_scores(axes)
    # The spare directions may cancel in the payoff's values, and yet not in its enclosures.
    start, end = chart.zones[0]
    points = start + TRIAL_PLACES[:, None] * (end - start)
    reading = gauge.read(chart, points[:, None].repeat(2, axis=1))
    with np.errstate(invalid="ignore"):
        widths = np.fmin(reading.level, reading.top) - reading.at_centre
    return chart if (widths <= TILT * objective.scale).all() else None


def _scores(objective: Objective, price: Price) -> Array:
    """A guess at the directions along which Φ − P changes. The enclosures have the last word."""
    backward = objective.frame.backward
    of_payoff = payoff_slopes(objective)
    of_planes = price.planes[:, :-1] @ backward.T / objective.scale
    directions = [of_payoff - of_payoff[0], of_planes - of_planes[0]]
    directions += [(backward @ curve.axes)[None] for curve in price.curves]
    if price.squares is not None:
        directions.append((backward @ price.squares).T / objective.scale**0.5)
    axes = span_of(objective, np.vstack(directions))
    tilt = of_payoff[0] - of_planes[0]
    tilt -= tilt @ axes.T @ axes  # Φ − P rises this way at every mean
    size = np.linalg.norm(tilt)
    return axes if size <= TILT else np.vstack([axes, tilt / size])
