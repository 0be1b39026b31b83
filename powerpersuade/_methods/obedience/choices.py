"""The whole-number choices in a game: which actions to use, under a limit or given masses."""

from typing import Any

import numpy as np
from scipy import sparse

from ..._inputs import Array
from ..._numbers import TINY
from ..._problem.problem import Problem
from .program import advantages

MAX_ENTRIES = 2**18  # of the obedience rows
NODE_ENTRIES = 2**23  # nodes of the search times entries: work, not seconds, so that it repeats


def chosen(problem: Problem, receiver: Array, sender: Array, lifted: Array, masses: Array) -> Any:
    """The shares (states, actions) and each signal's action, by branch and bound; or None."""
    from scipy.optimize import Bounds, LinearConstraint, milp  # slow to import

    states, actions = len(masses), len(receiver)
    if states * actions**2 > MAX_ENTRIES:
        return None
    target = problem.masses
    signals = 1 if target is None else len(target)
    # Variables: the share of each (action, state), then a switch for each (action, signal).
    gaps = [advantages(receiver, lifted, a, slice(None)) * masses for a in range(actions)]
    obey = sparse.block_diag([rows / (abs(rows).max(1, keepdims=True) + TINY) for rows in gaps])
    each_action, each_state = sparse.eye_array(actions), sparse.eye_array(states)
    blocks = [([obey, None], 0, np.inf), ([sparse.hstack([each_state] * actions), None], 1, 1)]
    if target is None:
        used = sparse.kron(each_action, np.ones((states, 1)))
        blocks.append(([-sparse.eye_array(actions * states), used], 0, np.inf))
        blocks.append(([None, np.ones((1, actions))], 0, problem.limit))
    else:
        amounts = [sparse.kron(each_action, row[None]) for row in (masses, -target)]
        blocks.append((amounts, 0, 0))
        blocks.append(([None, sparse.hstack([sparse.eye_array(signals)] * actions)], 1, 1))
    heights = [next(part for part in row if part is not None).shape[0] for row, *_ in blocks]
    low, high = (np.repeat([block[k] for block in blocks], heights) for k in (1, 2))
    matrix = sparse.block_array([row for row, *_ in blocks], format="csr")
    gains = (sender - sender.mean(0)) @ lifted.T * masses
    whole = target is None and not problem.randomize
    found = milp(
        -np.pad(gains.ravel() / (np.abs(gains).max() or 1), (0, actions * signals)),
        integrality=np.repeat([whole, True], [gains.size, actions * signals]),
        bounds=Bounds(0, 1),
        constraints=LinearConstraint(matrix, low, high),
        options={
            "mip_rel_gap": 0,
            "node_limit": NODE_ENTRIES // matrix.nnz,
            "time_limit": problem.clock.left(),
        },
    )
    if found.x is None:
        return None
    shares, switches = np.split(found.x, [gains.size])
    taken = switches.reshape(actions, signals) > 0.5
    return shares.reshape(actions, states).T, np.flatnonzero(
        taken
    ) if target is None else taken.argmax(0)
