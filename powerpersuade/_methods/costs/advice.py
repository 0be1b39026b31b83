"""The best obeyed advice on atoms, under a concave term. One signal an action is enough."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._inputs import Array
from ..._numbers import EMPTY, ROUNDING
from ..._payoffs.game import Game, RowWeights
from ..._planes import typical_size
from ..._problem.atom_table import AtomTable
from ..._problem.clock import Clock
from .interior import Interior, State, Term
from .newton import Rows, System

AIM = 1e-11  # of the unit: the method converges so fast that these digits cost a step or two
ROUGH_AIM = 1e-5  # while rows are still being found
ALL_ROWS = 400  # so few are quicker to take all at once
NEW_ROWS = 3  # for each action in a round
MOST_ROWS = 4000  # a step then takes seconds
MAX_ROUNDS = 60
BINDING = 1e-7  # of its terms: a row with less slack is kept binding while a table is mended
CLOSE = 0.1  # the same for a row that mending could break
TRACE = 1e-9  # a lighter action is not in use
MENDINGS = 6  # each holds the rows that the last one broke; two are mostly enough
TYPICAL_ACTIONS = 64  # are enough to tell a unit


class Advice(NamedTuple):
    joint: Array  # (actions, atoms), with a trace in every entry
    multipliers: RowWeights
    prices: Array  # of each atom


class Adviser:
    """The concave `term` is in units of `unit`."""

    def __init__(
        self,
        game: Game,
        atoms: AtomTable,
        term: Term,
        unit: float,
        clock: Clock,
    ) -> None:
        self.game = game
        self.atoms = atoms
        self.term = term
        self.unit = unit
        self.clock = clock

    def rounds(self, actions: Array) -> Iterator[Advice]:
        """Among these actions, against all rivals. Rows are added as they are found broken."""
        gains = self.atoms.heights(self.game.sender[actions][:, self.atoms.columns])
        level = gains.max(0)
        gains = (gains - level) / self.unit
        pairs = self._first_pairs(actions)
        aim = AIM if self._has_few_rows(actions) else ROUGH_AIM
        for _ in range(MAX_ROUNDS):
            rows = self.rows_of(actions, pairs)
            state = self._settled(Interior(gains, self.atoms.masses, rows, self.term), aim)
            point = state.point
            broken = self._broken_pairs(actions, point.joint, pairs)
            is_obeyed = bool((point.joint.sum(1)[broken[:, 0]] < TRACE).all())
            joint = np.zeros((len(self.game.sender), len(self.atoms)))
            joint[actions] = point.joint
            named = np.column_stack([actions[pairs[:, 0]], pairs[:, 1]])
            yield Advice(
                joint,
                RowWeights(named, point.multipliers * self.unit),
                state.covering_prices * self.unit + level,
            )
            if (is_obeyed and aim == AIM) or len(pairs) > MOST_ROWS:
                return
            if is_obeyed:
                aim = AIM
            pairs = np.vstack([pairs, broken])

    def _settled(self, interior: Interior, aim: float) -> State:
        for state in interior.steps(aim):  # noqa: B007
            self.clock.spend(1)
        return state

    def _has_few_rows(self, actions: Array) -> bool:
        return len(actions) * len(self.game.sender) <= ALL_ROWS

    def _first_pairs(self, actions: Array) -> Array:
        """Each is a place among the actions, and a rival."""
        if self._has_few_rows(actions):
            return self.possible_pairs(actions)
        return np.zeros((0, 2), dtype=int)

    def possible_pairs(self, actions: Array) -> Array:
        """Those whose rows can be broken."""
        return np.argwhere([(self._advantages(action) < 0).any(1) for action in actions])

    def _advantages(self, action: int, rivals: Array | None = None) -> Array:
        """(rivals, atoms)."""
        rivals = self.game.actions if rivals is None else rivals
        return self.atoms.heights(self.game.obedience(action, rivals, self.atoms.columns)[:, 0])

    def rows_of(self, actions: Array, pairs: Array) -> Rows:
        entries = np.zeros((len(pairs), len(self.atoms)))
        for place in np.unique(pairs[:, 0]):
            own = pairs[:, 0] == place
            entries[own] = self._advantages(actions[place], pairs[own, 1])
        return Rows(entries, pairs[:, 0])

    def _broken_pairs(self, actions: Array, joint: Array, known: Array) -> Array:
        """For each action, the few rivals that it is furthest behind."""
        pairs = []
        for place, action in enumerate(actions):
            advantages = self._advantages(action)
            leads = advantages @ joint[place]
            leads[leads >= -ROUNDING * (np.abs(advantages) @ joint[place])] = 0
            leads[known[known[:, 0] == place, 1]] = 0
            pairs += [(place, rival) for rival in np.argsort(leads)[:NEW_ROWS] if leads[rival] < 0]
        return np.array(pairs, dtype=int).reshape(-1, 2)

    def mended(self, joint: Array, least_mass: float, margin: float = 0.0) -> Array:
        """Without the lighter actions, and obeyed to rounding or with a margin to spare.

        The margin is a share of what each row's terms add up to without their signs.
        """
        actions = np.flatnonzero(joint.sum(1) >= min(least_mass, joint.sum(1).max()))
        table = joint[actions]
        rows = self.rows_of(actions, self._close_pairs(actions, table))
        rows = rows._replace(entries=rows.entries - margin * np.abs(rows.entries))
        is_held = rows.at(table) < BINDING * rows.sizes_at(table)
        table = table * _may_occur(rows, table.shape)
        table[:, ~table.any(0)] = 1 / len(table)  # no action is left for such an atom
        for _ in range(MENDINGS):
            table = _nearest_meeting(table, rows.select(is_held), self.atoms.masses)
            is_broken = rows.at(table) < -EMPTY * rows.sizes_at(table)
            if not is_broken.any():
                break
            is_held |= is_broken
        mended = np.zeros_like(joint)
        mended[actions] = table
        return mended

    def _close_pairs(self, actions: Array, joint: Array) -> Array:
        """Those whose rows a slight change could break."""
        pairs = zip(map(self._advantages, actions), joint, strict=True)
        return np.argwhere([rows @ law < CLOSE * (np.abs(rows) @ law) for rows, law in pairs])


def unit_of(game: Game, atoms: AtomTable, floor: float) -> float:
    """What the sender typically gains from one action over another; `floor` if that is less."""
    some = game.sender[:: 1 + len(game.sender) // TYPICAL_ACTIONS]
    gains = atoms.heights(some[:, atoms.columns])
    apart = np.abs(gains - np.median(gains, axis=0)).reshape(-1, 1)
    return max(typical_size(apart), floor) if apart.any() else floor


def _may_occur(rows: Rows, shape: tuple[int, ...]) -> Array:
    """An action that is nowhere ahead of a rival cannot be advised where it is behind."""
    allowed = np.full(shape, True)
    while True:
        own = allowed[rows.owners]
        is_forcing = ~((rows.entries > 0) & own).any(1)
        places, atoms = np.nonzero((rows.entries < 0) & own & is_forcing[:, None])
        if not len(places):
            return allowed
        allowed[rows.owners[places], atoms] = False


def _nearest_meeting(joint: Array, rows: Rows, masses: Array) -> Array:
    """The least relative change that gives these masses, and leaves these rows no slack."""
    rows = rows.select(rows.sizes_at(joint) > 0)
    softness = ROUNDING * np.vecdot(rows.entries**2, joint[rows.owners])
    move = System(joint, rows, softness).solve(0 * joint, -rows.at(joint), masses - joint.sum(0))
    moved = np.maximum(joint + move.joint, joint * EMPTY)
    return moved * masses / moved.sum(0)
