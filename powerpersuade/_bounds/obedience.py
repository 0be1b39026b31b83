"""The bound that multipliers give for a game: on the user's own numbers, over every profile.

For any λ ≥ 0, no policy that is obeyed earns more than E max over profiles of the sender's plane
plus λ times what obeying gains. Nothing here is scaled or left out, whatever the search did.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from .._geometry.space import Space
from .._inputs import Array
from .._linear.exact import Whole, rounded_up
from .._numbers import ULP
from .._payoffs import ties
from .._payoffs.game import EVERY, AnyGame, RowWeights
from .._planes import places_by_label, raised
from .._problem.atom_table import AtomTable
from .._problem.game import QUICK_CELLS
from .._solution.price import Price, PriceFunction

ROUNDINGS = 4  # of each term of a plane, beside one for each term that is added to it
EXACT_TERMS = 2**18  # products of long integers: about half a second
EXACT_CHOICES = 2**10  # profiles times receivers, if there are several: each takes a call
CHUNK_HEIGHTS = 2**20


class Enclosure(NamedTuple):
    """The planes that some multipliers give, (profiles, columns), and how far off each entry is."""

    planes: Array
    errors: Array  # from rounding here
    leeway: Array  # from rounding in the receivers' tables

    @classmethod
    def of(
        cls, game: AnyGame, multipliers: RowWeights, columns: Array | slice, exact_states: Array
    ) -> "Enclosure":
        # Each is (columns, profiles), since there may be very many profiles to a few columns.
        planes = game.sender[:, columns].T.copy()
        own_sizes = np.abs(planes)
        term_sizes = np.zeros_like(planes)
        leeway = np.zeros_like(planes)
        roundings = np.zeros(len(game.sender))
        is_large = _has_many_choices(game)
        for profiles, own, rivals, weights in game.comparisons(multipliers, columns):
            terms = weights * ties.differences(own, rivals)
            _add_to(planes, profiles, terms.sum(0).T)
            _add_to(term_sizes, profiles, np.abs(terms).sum(0).T)
            roundings[profiles] += ROUNDINGS + len(weights)
            if not is_large:
                allowed = weights * ties.leeway(own, rivals, exact_states)
                _add_to(leeway, profiles, allowed.sum(0).T)
        if is_large:  # the most that any entry may have, which is far quicker
            leeway = ties.MOST_LEEWAY * term_sizes
        errors = ULP * roundings * (own_sizes + term_sizes)
        return cls(planes.T, errors.T, leeway.T)

    @classmethod
    def on(cls, game: AnyGame, multipliers: RowWeights, atoms: AtomTable) -> "Enclosure":
        return cls.of(game, multipliers, atoms.columns, atoms.exact_columns())

    def covering(self, low: Array) -> Array:
        """Planes above the true ones at all states y ≥ low, where |y| ≤ y + |low| − low."""
        doubts = self.errors + self.leeway
        return self.planes + raised(doubts, doubts[:, :-1] @ (np.abs(low) - low))


def _add_to(table: Array, profiles: Array, amounts: Array) -> None:
    """table[:, profiles] += amounts, along whichever axis is longer."""
    if len(profiles) <= len(table):
        table[:, profiles] += amounts
        return
    for row, own in zip(table, amounts, strict=True):
        row[profiles] += own


def obedience_price(space: Space, game: AnyGame, multipliers: RowWeights) -> Price:
    """As a function of y − centre, for a prior that is not on atoms."""
    inexact = np.full(game.sender.shape[1], False)
    planes = Enclosure.of(game, multipliers, EVERY, inexact).covering(space.law.low)
    if len(planes) > QUICK_CELLS and not len(multipliers.rows):
        planes = _one_above_all(planes, space.law.low)
    centre = space.frame.centre
    rounding = ULP * ROUNDINGS * (np.abs(planes[:, :-1]) @ np.abs(centre))
    return Price(raised(planes, planes[:, :-1] @ centre + rounding))


def _one_above_all(planes: Array, low: Array) -> Array:
    """At all states y ≥ low. It is looser than their maximum, and far quicker to integrate."""
    slopes = planes[:, :-1].max(0)
    drops = (planes[:, :-1] - slopes) * low
    offsets = planes[:, -1] + drops.sum(1)
    errors = ULP * (ROUNDINGS + len(low)) * (np.abs(planes[:, -1]) + np.abs(drops).sum(1))
    return np.append(slopes, (offsets + errors).max())[None]


def bound_on_atoms(
    space: Space, game: AnyGame, multipliers: RowWeights
) -> tuple[float, PriceFunction]:
    """E[P] and P. Floats say which profiles may be highest in a state, and fractions do the rest.

    In a large game, the floats' own upper ends stand, which have all rounding added.
    """
    atoms = AtomTable.of(space)
    exact_states = np.full(game.sender.shape[1], True)
    exact_states[atoms.columns] = atoms.exact_columns()
    enclosure = Enclosure.of(game, multipliers, EVERY, exact_states)
    heights, contenders = _contenders(enclosure, atoms)
    if contenders is None or _has_many_choices(game):
        value = math.fsum(atoms.masses * heights) + ULP * float(atoms.masses @ np.abs(heights))
    else:
        exact = _exact_heights(game, multipliers, atoms, contenders, exact_states)
        masses = Whole.of(atoms.masses).numerators
        value = rounded_up(
            Fraction(int(masses @ exact.numerators), masses.sum() * exact.denominator)
        )
        heights = (exact.numerators / exact.denominator).astype(float)
    planes = enclosure.covering(space.law.low)
    if space.is_simplex:  # one plane through the corners: it is above the others, and has E[P] too
        corners = (planes[:, :-1] + planes[:, -1:]).max(0)
        corners[atoms.columns[:-1]] = heights
        planes = np.append(corners, 0.0)[None]
    return value, PriceFunction(np.zeros_like(space.law.low), Price(planes))


def _has_many_choices(game: AnyGame) -> bool:
    count, profiles, _ = game.receivers.shape
    return count > 1 and count * profiles > EXACT_CHOICES


def _contenders(enclosure: Enclosure, atoms: AtomTable) -> tuple[Array, Array | None]:
    """An upper end for P in each state, and the pairs (profile, state) that may give P, if few."""
    planes = enclosure.planes
    errors = enclosure.errors + enclosure.leeway
    errors = errors + ULP * (1 + atoms.terms) * (np.abs(planes) + errors)
    heights, pairs = [], []
    room = EXACT_TERMS // atoms.terms
    parts = 1 + len(atoms) * len(planes) // CHUNK_HEIGHTS
    for states in np.array_split(np.arange(len(atoms)), min(parts, len(atoms))):
        part = atoms.select(states)
        middles = part.heights(planes[:, part.columns])
        doubts = part.absolute().heights(errors[:, part.columns])
        heights.append((middles + doubts).max(0))
        may_be_highest = middles + doubts >= (middles - doubts).max(0)
        room -= int(may_be_highest.sum())
        if room >= 0:
            pairs.append(np.argwhere(may_be_highest) + [0, states[0]])
    return np.concatenate(heights), np.vstack(pairs) if room >= 0 else None


def _exact_heights(
    game: AnyGame, multipliers: RowWeights, atoms: AtomTable, contenders: Array, exact_states: Array
) -> Whole:
    rows = {advice: rest for advice, *rest in multipliers.by_advice()}
    parts = []
    for profile, places in places_by_label(contenders[:, 0]):
        states = contenders[places, 1]
        part = atoms.select(states)
        plane = Whole.of(game.sender[profile, part.columns])
        allowance = Whole(0 * plane.numerators, 1)
        for advice in rows.keys() & game.choices_in(profile):
            deviations, weights = rows[advice]
            own, rivals = game.compared(advice, deviations, part.columns)
            place = np.searchsorted(game.profiles_with(advice), profile)
            gains, leeway = exact_rows(own[place], rivals[:, place], exact_states[part.columns])
            plane = plane.plus(Whole.of(weights).dot(gains))
            allowance = allowance.plus(Whole.of(weights).dot(leeway))
        heights = part.exact_heights(plane).plus(part.absolute().exact_heights(allowance))
        parts.append((states, heights))
    denominator = math.lcm(*(heights.denominator for _, heights in parts))
    highest = np.full(len(atoms), -math.inf, dtype=object)
    for states, heights in parts:
        highest[states] = np.maximum(highest[states], heights.over(denominator))
    return Whole(highest, denominator)


def exact_rows(own: Array, rivals: Array, exact_states: Array) -> tuple[Whole, Whole]:
    """From `AnyGame.compared`: its `obedience` in fractions, and the leeway of each entry."""
    differ = ties.differences(own, rivals) != 0
    gains = Whole.of(own * differ).plus(Whole.of(-rivals * differ))
    return gains, Whole.of(ties.leeway(own, rivals, exact_states))
