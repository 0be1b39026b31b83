"""Kelley's cutting planes, for a concave term with kinks, which Newton's method cannot settle on.

In a linear program, each action's share of the term is held below some tangents. The program's
duals mix those into one plane an action, and that gives the bound.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._inputs import Array
from ..._linear import LinearProgram
from ..._numbers import EMPTY
from ..._payoffs.game import RowWeights
from ..._planes import summed_by_label
from .advice import Adviser
from .newton import Rows
from .tangents import ConcaveTerm

# Tangents are taken these shares of the way from the program's optimum to the best law so far.
# Those near the best steady the search, and the first is a hair off any kink or face.
STEADYING = 1e-7, 0.5, 0.9


class Relaxed(NamedTuple):
    joint: Array  # obeyed
    multipliers: RowWeights
    planes: Array  # for each action, a mix of tangents


class Cuts:
    def __init__(self, adviser: Adviser, term: ConcaveTerm) -> None:
        self.term = term
        self.unit = adviser.unit
        game, atoms = adviser.game, adviser.atoms
        self.shape = count, size = len(game.sender), len(atoms)
        actions = np.arange(count)
        self.pairs = adviser.possible_pairs(actions)
        obedience = adviser.rows_of(actions, self.pairs)
        self.row_units = np.abs(obedience.entries).max(1, initial=0)
        gains = atoms.heights(game.sender[:, atoms.columns])

        self.program = LinearProgram(adviser.clock.check)
        self.program.add_rows(atoms.masses, atoms.masses)
        relative = (gains - gains.max(0)) / self.unit
        self.program.add_columns(relative.ravel(), sparse.hstack([sparse.eye(size)] * count))
        self.program.add_columns(np.ones(count), np.zeros((size, count)), least=-np.inf)
        self._add(obedience._replace(entries=obedience.entries / self.row_units[:, None]), 0.0)
        self.planes = np.zeros((0, game.sender.shape[1]))  # of the cuts
        self.owners = np.zeros(0, dtype=int)

    def cut_towards(self, joint: Array, best: Array) -> None:
        """`best` must have a trace in every entry."""
        used = np.flatnonzero(joint.any(1))
        for share in STEADYING:
            ends = [law[used] / law[used].sum(1, keepdims=True) for law in (joint, best)]
            planes = self.term.tangents((1 - share) * ends[0] + share * ends[1])
            atoms = self.term.atoms
            self._add(Rows(atoms.heights(planes[:, atoms.columns]) / self.unit, used), -1.0)
            self.planes = np.vstack([self.planes, planes])
            self.owners = np.append(self.owners, used)

    def solve(self) -> Relaxed:
        count, size = self.shape
        amounts, duals = self.program.solve()
        joint = amounts[:-count].reshape(self.shape).clip(0)
        joint *= joint > EMPTY * joint.sum(0)
        forces, weights = np.split((-duals[size:]).clip(0), [len(self.pairs)])
        weights /= np.bincount(self.owners, weights)[self.owners]
        return Relaxed(
            joint,
            RowWeights(self.pairs, forces * self.unit / self.row_units),
            summed_by_label(weights[:, None] * self.planes, self.owners, count),
        )

    def _add(self, rows: Rows, of_term: float) -> None:
        """rows · joint + of_term · (the owner's share of the term) ≥ 0."""
        count, size = self.shape
        places = np.column_stack(
            [rows.owners[:, None] * size + np.arange(size), count * size + rows.owners]
        )
        entries = np.column_stack([rows.entries, np.full(len(places), of_term)])
        starts = np.arange(len(places) + 1) * (size + 1)
        shape = len(places), count * (size + 1)
        matrix = sparse.csr_array((entries.ravel(), places.ravel(), starts), shape)
        self.program.add_rows(np.zeros(len(places)), np.full(len(places), np.inf), matrix)
