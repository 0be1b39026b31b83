"""Which program finds the best intervals of a line, and on which places."""

from collections.abc import Iterator

import numpy as np

from ...._bounds.games import actions_on_a_line, payoff_of_actions
from ...._geometry.strip import Strip
from ...._inputs import Array
from ...._numbers import ROUNDING, ULP
from ...._payoffs.game import Game
from ...._payoffs.ties import ENTRY_ROUNDING
from ...._priors.frame import Frame
from ..axis import MEAN_ERROR, Axis
from ..optimum import even_places
from ..plans import BI_POOL, POOLS, REVEAL, UNMIXED, Plan, Planner
from .convex import convex_cuts, with_narrower_gaps
from .games import GameLine

EVERY_ATOM = 2**13  # with no more, every pool is valued; that takes a few seconds
GRID = 600  # places from each of three spacings, where not every atom is one
MOST_STEPS = 2**32  # places squared times signals, in the program for any payoff
# The most signals in the program for a convex payoff, whose time grows like their square: under
# `monotone`, else on atoms, and on a continuum, where more cuts are as well placed by moving them.
CONVEX_GRADES, CONVEX_ON_ATOMS, CONVEX_ON_BARS = 2**10, 2**8, 2**6
GAME_STEPS = 2**24  # places times actions times signals, where a game's places are not atoms
GAME_PLACES = 2**10, 2**16  # the least and the most of those
LEAST_GAIN = 16  # roundings of the payoff: cuts that gain less are no better
ZOOM_PAIRS = 2**16  # pools that are valued in each step of moving the cuts
ZOOM_ARMS = 4, 32  # the least and the most places to each side of a cut
ZOOM_RATE = 4  # the next scale still reaches a whole step of this one, with the least arm
RECENTRINGS = 16  # at one scale, while a cut still moves far
FINEST_BAR = 1e-8  # of a bar: a finer move is lost in the rounding of a place


def finds_convex_cuts(axis: Axis, signals: int) -> bool:
    most = CONVEX_ON_BARS
    if axis.strip.atomic:
        most = CONVEX_GRADES if axis.problem.monotone else CONVEX_ON_ATOMS
    return signals <= most and axis.is_convex


def best_intervals(axis: Axis, signals: int | None) -> Iterator[Plan]:
    """One plan, or several where only the judge can tell which is best."""
    if axis.problem.game:
        yield from _in_a_game(axis, axis.problem.game, signals)
    elif signals is None and axis.is_convex:
        yield Plan.of_pools(axis.whole)._replace(kinds=np.array([REVEAL]))
    elif signals and finds_convex_cuts(axis, signals):
        yield _convex(axis, signals)
        if axis.problem.monotone and _tries_every_atom(axis, signals):  # probes may miss a spike
            yield from _of_every_atom(axis, signals)
    elif _tries_every_atom(axis, signals or 1):
        yield from _of_every_atom(axis, signals)
    elif signals is None:
        yield _unlimited(axis)
    else:
        yield _limited(axis, signals)


def _of_every_atom(axis: Axis, signals: int | None) -> Iterator[Plan]:
    """Where Φ jumps, also with each mean that is right on a jump taken at its better side."""
    planners = [_planner(axis)]
    if axis.problem.has_jumps:

        def hopeful(means: Array) -> Array:
            return np.maximum(axis.payoff(means - ROUNDING), axis.payoff(means + ROUNDING))

        planners.append(Planner(axis.strip, hopeful, 0.0, axis.problem.clock.check))
        planners[-1].fee = planners[0].fee
    places = np.arange(axis.strip.size + 1.0)
    for planner in planners:
        if signals:
            yield planner.best_with(places, signals)
        else:
            yield planner.best_through(places, UNMIXED)


def _convex(axis: Axis, signals: int) -> Plan:
    poll = axis.problem.clock.check
    if axis.is_parabola:  # all parabolas that curve up have the same best cuts
        strip = with_narrower_gaps(axis.strip, signals)
        return Plan.of_pools(convex_cuts(strip, np.square, signals, LEAST_GAIN * ULP, poll))
    noise = LEAST_GAIN * axis.problem.objective.noise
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
    if not axis.strip.atomic and BI_POOL not in axis.plan.kinds:  # the best of all policies
        return axis.plan
    planner = _planner(axis)
    plan = planner.best_through(_grid(axis, axis.plan.cuts), UNMIXED)
    return planner.best_through(_zoomed(planner, plan, UNMIXED), UNMIXED)


def _limited(axis: Axis, signals: int) -> Plan:
    planner = _planner(axis)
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
    space = axis.problem.space
    poll = axis.problem.clock.check
    if line := _in_own_numbers(axis, game):
        yield Plan.of_pools(line.best_cuts(signals).astype(float))
        return
    actions = actions_on_a_line(space.frame, game, strip.low, strip.high)
    places = _game_places(strip, len(actions) * min(signals or 1, len(actions)))
    masses, means = strip.between(places[:-1], places[1:])
    tied = [action.widened(ROUNDING) for action in actions]
    clear = [action.widened(-axis.mean_error) for action in actions]
    plan = Plan.of_pools(places[GameLine(masses, means, clear, poll).best_cuts(signals)])
    if not strip.atomic:  # in the user's units, since a huge fine takes the digits of any other
        planner = Planner(strip, payoff_of_actions(tied), axis.mean_error, poll)
        plan = Plan.of_pools(_zoomed(planner, plan, POOLS))
    yield plan
    if axis.mean_error <= MEAN_ERROR:  # so well known that a mean can be right on a threshold
        yield Plan.of_pools(places[GameLine(masses, means, tied, poll).best_cuts(signals)])


def _in_own_numbers(axis: Axis, game: Game) -> GameLine | None:
    """For a column of states. Standard coordinates would blur their ties, as would an outlier."""
    space = axis.problem.space
    if not space.atomic or space.atoms.dim > 1:
        return None
    states = np.unique(space.atoms.states)
    if len(states) != axis.strip.size:
        return None
    unit = np.ldexp(1.0, np.frexp(np.median(np.abs(states)))[1])  # a power of 2 loses no digit
    states /= unit
    actions = [
        action._replace(
            low=action.low - ENTRY_ROUNDING * abs(action.low),
            high=action.high + ENTRY_ROUNDING * abs(action.high),
        )
        for action in actions_on_a_line(
            Frame.scaling(np.zeros(1), np.full(1, unit)), game, states[0], states[-1]
        )
    ]
    return GameLine(axis.strip.masses, states, actions, axis.problem.clock.check)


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
