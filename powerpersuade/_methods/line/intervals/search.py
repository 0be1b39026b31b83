"""Which program finds the best intervals of a line, and on which places."""

from collections.abc import Iterator

import numpy as np

from ...._bounds.games import actions_on_a_line, payoff_of_actions
from ...._geometry.strip import Strip
from ...._inputs import Array
from ...._numbers import ROUNDING, ULP
from ...._payoffs.game import Game
from ..axis import MEAN_ERROR, Axis
from ..optimum import even_places
from ..plans import BI_POOL, POOLS, REVEAL, UNMIXED, Plan, Planner
from .convex import convex_cuts
from .games import game_cuts

EVERY_ATOM = 2**13  # with no more, every pool is valued; that takes a few seconds
GRID = 600  # places from each of three spacings, where not every atom is one
MOST_STEPS = 2**32  # places squared times signals, in the program for any payoff
# The most signals in the program for a convex payoff, whose time grows like their square: under
# `monotone`, else on atoms, and on a continuum, where more cuts are as well placed by moving them.
CONVEX_GRADES, CONVEX_ON_ATOMS, CONVEX_ON_BARS = 2**10, 2**8, 2**6
GAME_STEPS = 2**24  # places times actions times signals, where a game's places are not atoms
GAME_PLACES = 2**10, 2**16  # the least and the most of those
ON_A_TIE = 1e-11  # in standard units: what long sums leave in a mean of atoms, and less than a tie
ZOOM_PAIRS = 2**16  # pools that are valued in each step of moving the cuts
ZOOM_ARMS = 4, 32  # the least and the most places to each side of a cut
ZOOM_RATE = 4
RECENTRINGS = 16  # at one scale, while a cut still moves far
FINEST_BAR = 1e-8  # of a bar: a finer move is lost in the rounding of a place


def finds_convex_cuts(axis: Axis, signals: int) -> bool:
    most = CONVEX_ON_BARS
    if axis.strip.atomic:
        most = CONVEX_GRADES if axis.problem.monotone else CONVEX_ON_ATOMS
    return signals <= most and axis.is_convex


def best_intervals(axis: Axis, signals: int | None) -> Iterator[Plan]:
    """One plan; in a game, one that relies on the receiver's ties and one that does not."""
    if axis.problem.game:
        yield from _in_a_game(axis, axis.problem.game, signals)
    elif signals is None:
        yield _unlimited(axis)
    elif finds_convex_cuts(axis, signals):
        yield _convex(axis, signals)
    else:
        yield _limited(axis, signals)


def _convex(axis: Axis, signals: int) -> Plan:
    poll = axis.problem.clock.check
    if axis.is_parabola:  # all parabolas that curve up have the same best cuts
        return Plan.of_pools(convex_cuts(axis.strip, np.square, signals, 16 * ULP, poll))
    noise = 16 * axis.problem.objective.noise
    cuts = convex_cuts(axis.strip, axis.payoff, signals, noise, poll)
    return _fewest(_planner(axis), cuts)


def _fewest(planner: Planner, cuts: Array) -> Plan:
    """Without the cuts that earn nothing, as on a straight piece of Φ."""
    return planner.best_through(cuts, POOLS)


def _planner(axis: Axis) -> Planner:
    """It charges next to nothing for a stretch, and keeps means off cliffs only if Φ has any."""
    planner = axis.planner.without_randomising()
    planner.fee = planner.noise
    if not axis.problem.has_jumps and (axis.strip.atomic or not axis.problem.game_term):
        planner.mean_error = 0.0
    return planner


def _unlimited(axis: Axis) -> Plan:
    strip = axis.strip
    if axis.is_convex:
        return Plan.of_pools(axis.whole)._replace(kinds=np.array([REVEAL]))
    if not strip.atomic and BI_POOL not in axis.plan.kinds:  # the best of all policies
        return axis.plan
    planner = _planner(axis)
    if _tries_every_atom(axis, 1):
        return planner.best_through(np.arange(strip.size + 1.0), UNMIXED)
    plan = planner.best_through(_grid(axis, axis.plan.cuts), UNMIXED)
    return planner.best_through(_zoomed(planner, plan, UNMIXED), UNMIXED)


def _limited(axis: Axis, signals: int) -> Plan:
    planner = _planner(axis)
    if _tries_every_atom(axis, signals):
        return planner.best_with(np.arange(axis.strip.size + 1.0), signals)
    plan = axis.limited(signals)
    places = _grid(axis, np.append(plan.cuts, axis.plan.cuts))
    if len(places) ** 2 * signals <= MOST_STEPS:
        plan = planner.best_with(places, signals)
    return _fewest(planner, _zoomed(planner, plan, POOLS))


def _tries_every_atom(axis: Axis, signals: int) -> bool:
    size = axis.strip.size
    most = GRID if axis.problem.is_hasty else EVERY_ATOM
    return axis.strip.atomic and size <= most and size**2 * min(signals, size) <= MOST_STEPS


def _grid(axis: Axis, known: Array) -> Array:
    strip = axis.strip
    count = GRID // 4 if axis.problem.is_hasty else GRID
    even = strip.place_of_state(np.linspace(strip.low, strip.high, count))
    places = np.concatenate([even_places(strip, count), even, known])
    return np.unique(places.round() if strip.atomic else places)


def _in_a_game(axis: Axis, game: Game, signals: int | None) -> Iterator[Plan]:
    strip = axis.strip
    actions = actions_on_a_line(axis.problem.space, game)
    places = _game_places(strip, len(actions) * min(signals or 1, len(actions)))
    poll = axis.problem.clock.check
    if axis.mean_error <= MEAN_ERROR:  # so well known that a mean can be right on a threshold
        tied = [action.widened(ON_A_TIE if strip.atomic else ROUNDING) for action in actions]
        yield Plan.of_pools(game_cuts(strip, places, tied, signals, poll))
    clear = [action.widened(-axis.mean_error) for action in actions]
    plan = Plan.of_pools(game_cuts(strip, places, clear, signals, poll))
    if not strip.atomic:  # in the user's units, since a huge fine takes the digits of any other
        payoff = payoff_of_actions([action.widened(ROUNDING) for action in actions])
        plan = Plan.of_pools(_zoomed(Planner(strip, payoff, axis.mean_error, poll), plan, POOLS))
    yield plan


def _game_places(strip: Strip, passes: int) -> Array:
    if strip.atomic:
        return np.arange(strip.size + 1.0)
    return even_places(strip, int(np.clip(GAME_STEPS // passes, *GAME_PLACES)) + 1)


def _zoomed(planner: Planner, plan: Plan, allowed: Array) -> Array:
    """Move all cuts at once to the best of many places round each, in ever finer steps."""
    strip = planner.strip
    cuts = plan.cuts
    if len(cuts) <= 2:
        return cuts
    arm = int(np.clip((ZOOM_PAIRS / len(cuts)) ** 0.5 / 2, *ZOOM_ARMS))
    offsets = np.array(sorted(range(-arm, arm + 1), key=abs))  # a tie keeps a cut where it is
    finest = 1.0 if strip.atomic else FINEST_BAR
    lengths = np.diff(cuts)
    steps = np.minimum(lengths[:-1], lengths[1:]) / arm
    while True:
        steps = np.maximum(steps.round() if strip.atomic else steps, finest)
        for _ in range(RECENTRINGS):
            options = cuts[:, None] + np.pad(steps, 1)[:, None] * offsets
            before, cuts = cuts, planner.best_among(options.clip(0, strip.size), allowed)
            if (np.abs(cuts - before)[1:-1] <= steps * arm / 2).all():
                break
            if planner.plan(cuts, allowed).value <= planner.plan(before, allowed).value:
                break
        if steps.max() <= finest:
            return np.unique(cuts)
        steps = steps / ZOOM_RATE
