"""The whole-number choices in a game: which actions to use, under a limit or given masses."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...._ascent.merging import merged
from ...._inputs import Array
from ...._linear import LinearProgram
from ...._payoffs import ties
from ...._payoffs.game import Game
from ...._problem.atom_table import AtomTable
from ...._problem.problem import Problem
from .rows import all_rows
from .scaling import Scaling

MAX_ENTRIES = 2**18  # of the obedience rows
NODE_ENTRIES = 2**23  # nodes of the search times entries: work, not seconds, so that it repeats
PAIRED_ENTRIES = 2**23  # signals cubed times actions, in joining signals two at a time


class Choice(NamedTuple):
    shares: Array  # (actions, states)
    actions: Array  # of each signal


class _Rows(NamedTuple):
    """The variables are the share of each (action, state), then a switch for each (action, signal).

    Without given masses, all signals are alike, and each action has one switch.
    """

    of_shares: Any
    of_switches: Any
    low: float
    high: float

    @property
    def height(self) -> int:
        return (self.of_switches if self.of_shares is None else self.of_shares).shape[0]


class Chooser:
    """By branch and bound."""

    def __init__(self, problem: Problem, game: Game, atoms: AtomTable) -> None:
        self.problem = problem
        self.game = game
        self.atoms = atoms
        self.shape = len(game.sender), len(atoms)
        self.is_too_large = len(atoms) * len(game.sender) ** 2 > MAX_ENTRIES
        self.program = LinearProgram(problem.clock.check)
        self.result: Array | None = None

    def search(self) -> Choice:
        problem = self.problem
        scaling = Scaling(self.game, self.atoms, in_shares=True)
        blocks = self._blocks(scaling)
        matrix = sparse.block_array([[b.of_shares, b.of_switches] for b in blocks], format="csc")
        counts = [block.height for block in blocks]
        low = np.repeat([float(block.low) for block in blocks], counts)
        high = np.repeat([float(block.high) for block in blocks], counts)
        gains = scaling.gains
        self.program.add_rows(low, high)
        self.program.add_columns(np.pad(gains, (0, matrix.shape[1] - len(gains))), matrix, most=1)
        whole_shares = problem.masses is None and not problem.randomize
        whole = np.arange(0 if whole_shares else len(gains), matrix.shape[1])
        self.result = self.program.search(whole, NODE_ENTRIES // matrix.nnz)
        return self._choice(self.result)

    def best_so_far(self) -> Choice | None:
        variables = self.program.incumbent if self.result is None else self.result
        return None if variables is None else self._choice(variables)

    def _blocks(self, scaling: Scaling) -> list[_Rows]:
        problem = self.problem
        actions, states = self.shape
        blocks = [_Rows(sparse.hstack([sparse.eye_array(states)] * actions), None, 1, 1)]
        if actions > 1:
            obeyed, _ = scaling.rows(all_rows(self.game), problem.clock)
            blocks.append(_Rows(obeyed, None, 0, np.inf))
        if problem.masses is None:
            return blocks + _few_actions(actions, states, problem.limit)
        return blocks + _given_masses(actions, self.atoms.masses, problem.masses)

    def _choice(self, variables: Array) -> Choice:
        actions, states = self.shape
        shares, switches = np.split(variables, [actions * states])
        taken = switches.reshape(actions, -1) > 0.5
        each_signal = np.flatnonzero(taken) if self.problem.masses is None else taken.argmax(0)
        return Choice(shares.reshape(self.shape), each_signal)


def _few_actions(actions: int, states: int, limit: int) -> list[_Rows]:
    own_switch = sparse.kron(sparse.eye_array(actions), np.ones((states, 1)))
    return [
        _Rows(-sparse.eye_array(actions * states), own_switch, 0, np.inf),
        _Rows(None, np.ones((1, actions)), 0, limit),
    ]


def _given_masses(actions: int, masses: Array, target: Array) -> list[_Rows]:
    taken = sparse.kron(sparse.eye_array(actions), masses[None])
    owed = sparse.kron(sparse.eye_array(actions), target[None])
    one_action_each = sparse.hstack([sparse.eye_array(len(target))] * actions)
    return [_Rows(taken, -owed, 0, 0), _Rows(None, one_action_each, 1, 1)]


def pooled_down(game: Game, atoms: AtomTable, joint: Array, most: int) -> Array:
    """A joint law with at most so many signals, by joining those whose union loses least.

    Where there are too many to try all pairs, runs of consecutive actions are joined first.
    """
    joint = joint[joint.any(1)]
    actions = len(game.sender)
    runs = min(len(joint), max(most, int((PAIRED_ENTRIES / actions) ** (1 / 3))))
    joint = np.add.reduceat(joint, np.arange(runs) * len(joint) // runs)
    if runs <= most:
        return joint
    # What each action pays after a signal adds up as signals are joined, and so do their members.
    tables = ties.centred(game.receiver), game.sender
    moments = atoms.moments(joint)
    rows = np.hstack([*(moments @ table[:, atoms.columns].T for table in tables), np.eye(runs)])

    def earned(rows: Array) -> Array:
        """Roughly, since it only ranks the pairs; the means would be too dear."""
        hers, his = rows[:, :actions], rows[:, actions : 2 * actions]
        best = hers.max(1, keepdims=True)
        return np.where(hers >= best - ties.DOUBLE_TIE * np.abs(best), his, -np.inf).max(1)

    return merged(rows, earned, -np.inf, most)[:, 2 * actions :] @ joint


def cut_into(joint: Array, masses: Array) -> Array:
    """A joint law whose signals have these masses, each from a run of consecutive actions."""
    joint = joint[joint.any(1)]
    own = joint.sum(1)
    ends, wanted_ends = own.cumsum(), masses.cumsum()[:, None]
    starts, wanted_starts = ends - own, wanted_ends - masses[:, None]
    overlaps = (np.minimum(ends, wanted_ends) - np.maximum(starts, wanted_starts)).clip(0)
    return (overlaps / own) @ joint
