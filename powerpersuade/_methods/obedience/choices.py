"""The whole-number choices in a game: which actions to use, under a limit or given masses."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._inputs import Array
from ..._numbers import TINY
from ..._problem.problem import Problem
from .program import advantages

MAX_ENTRIES = 2**18  # of the obedience rows
NODE_ENTRIES = 2**23  # nodes of the search times entries: work, not seconds, so that it repeats


class Choice(NamedTuple):
    shares: Array  # (states, actions)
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


def chosen(
    problem: Problem, receiver: Array, sender: Array, lifted: Array, masses: Array
) -> Choice | None:
    """By branch and bound. None if the game is too large, or nothing was found."""
    actions = len(receiver)
    if len(masses) * actions**2 > MAX_ENTRIES:
        return None
    blocks = _obeyed_shares(receiver, lifted, masses)
    if problem.masses is None:
        blocks += _few_actions(actions, len(masses), problem.limit)
    else:
        blocks += _given_masses(actions, masses, problem.masses)
    gains = (sender - sender.mean(0)) @ lifted.T * masses
    variables = _branch_and_bound(problem, gains.ravel(), blocks)
    if variables is None:
        return None
    shares, switches = np.split(variables, [gains.size])
    taken = switches.reshape(actions, -1) > 0.5
    each_signal = np.flatnonzero(taken) if problem.masses is None else taken.argmax(0)
    return Choice(shares.reshape(gains.shape).T, each_signal)


def _obeyed_shares(receiver: Array, lifted: Array, masses: Array) -> list[_Rows]:
    gaps = [advantages(receiver, lifted, a, slice(None)) * masses for a in range(len(receiver))]
    obeyed = sparse.block_diag([rows / (abs(rows).max(1, keepdims=True) + TINY) for rows in gaps])
    totals = sparse.hstack([sparse.eye_array(len(masses))] * len(receiver))
    return [_Rows(obeyed, None, 0, np.inf), _Rows(totals, None, 1, 1)]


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


def _branch_and_bound(problem: Problem, gains: Array, blocks: list[_Rows]) -> Array | None:
    from scipy.optimize import Bounds, LinearConstraint, milp  # slow to import

    matrix = sparse.block_array([[b.of_shares, b.of_switches] for b in blocks], format="csr")
    counts = [block.height for block in blocks]
    low = np.repeat([block.low for block in blocks], counts)
    high = np.repeat([block.high for block in blocks], counts)
    switches = matrix.shape[1] - len(gains)
    whole_shares = problem.masses is None and not problem.randomize
    return milp(
        -np.pad(gains / (np.abs(gains).max() or 1), (0, switches)),
        integrality=np.repeat([whole_shares, True], [len(gains), switches]),
        bounds=Bounds(0, 1),
        constraints=LinearConstraint(matrix, low, high),
        options={
            "mip_rel_gap": 0,
            "node_limit": NODE_ENTRIES // matrix.nnz,
            "time_limit": problem.clock.left(),
        },
    ).x
