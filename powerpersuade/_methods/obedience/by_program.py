"""Solve a game on atoms exactly, by the obedience program."""

from collections.abc import Generator, Iterator
from contextlib import suppress
from functools import partial

import numpy as np
from scipy import sparse

from ..._ascent.merging import merged
from ..._inputs import Array
from ..._judge.evidence import Multipliers
from ..._kernels.truncation import compact_groups
from ..._linear import Unsolved
from ..._numbers import EMPTY
from ..._planes import envelope, group_moments, lift
from ..._problem.game import standard_planes
from ..._problem.problem import Problem
from ..._solution.policies.table import Table, means_under
from ..base import Draft, Ending, Offer, Step, Steps
from ..finishing import plain_policies
from .choices import Choice, chosen
from .program import Obedience, Obeyed, best_replies

MANY_ATOMS = 2000  # more are solved for in groups
FIRST_GROUPS = 256
MARGIN = 1e-7  # of what is at stake: more than a steep softmax misses a mean by
FEW_SIGNALS = 16  # so few are worth trying to join, for a plainer answer


def is_game_on_atoms(problem: Problem) -> bool:
    return problem.game is not None and problem.space.atomic


def solve_by_program(problem: Problem) -> Steps:
    with suppress(Unsolved):
        return (yield from _Program(problem).run())
    return Ending.DONE


class _Program:
    """It works in the user's own coordinates and units, where ties are exact."""

    def __init__(self, problem: Problem) -> None:
        assert problem.game
        self.problem = problem
        self.space = problem.space
        self.lifted = lift(self.space.atoms.states)
        receiver, sender = problem.game._arrays()
        _, firsts, twins = np.unique(
            np.hstack([receiver, sender]), axis=0, return_index=True, return_inverse=True
        )
        self.distinct = np.sort(firsts)  # of actions that are the same to both, the first
        self.stands_for = np.searchsorted(self.distinct, firsts[twins.ravel()])
        self.receiver = receiver[self.distinct]
        self.sender = sender[self.distinct]

    def run(self) -> Steps:
        problem = self.problem
        is_simplex = self.space.atoms.size <= self.space.dim + 1
        best = yield from self._solved()
        yield self._multipliers(best)
        if problem.masses is not None:
            return (yield from self._restricted())
        table = self._table(best)
        if len(table) <= problem.limit and (problem.randomize or not table.is_random):
            yield table
            if not is_simplex:  # a gap is left, so the softmax may have lost an action
                safe = yield from self._solved(MARGIN)
                yield self._table(safe)
            return Ending.DONE
        if problem.randomize or is_simplex:
            return (yield from self._restricted())
        return Ending.DONE  # not every partition of these atoms is a diagram

    def _multipliers(self, best: Obeyed) -> Multipliers:
        """For the user's actions, twins and all."""
        if len(self.distinct) == len(self.stands_for):
            return Multipliers(best.multipliers)
        table = best.multipliers.tocsr()[self.stands_for].tocoo()
        actions, rivals = table.coords
        shape = (len(self.stands_for),) * 2
        return Multipliers(sparse.coo_array((table.data, (actions, self.distinct[rivals])), shape))

    def _draft(self, best: Obeyed) -> Draft:
        promised = float(np.vecdot(best.joint.T @ self.lifted, self.sender).sum())
        return Draft(promised, partial(self._offers_if_stopped, best))

    def _offers_if_stopped(self, best: Obeyed) -> Iterator[Offer]:
        yield self._multipliers(best)
        yield self._table(best)
        yield from plain_policies(self.problem)  # in case the table breaks a limit

    def _solved(self, margin: float = 0.0) -> Generator[Step, None, Obeyed]:
        atoms = self.space.atoms
        if atoms.size > MANY_ATOMS:
            return (yield from self._solved_in_groups(margin))
        program = Obedience(self.receiver, self.sender, self.lifted, atoms.masses, None, margin)
        best = program.solve(self.problem.clock)
        yield self._draft(best)
        return best

    def _solved_in_groups(self, margin: float) -> Generator[Step, None, Obeyed]:
        """Atoms that go together are solved for as one, and parted as needed."""
        atoms = self.space.atoms
        groups = best_replies(self.receiver, self.lifted)
        points = self.space.frame.inward(atoms.states)
        clusters = compact_groups(points, atoms.size // FIRST_GROUPS)[0]
        parting = np.zeros(atoms.size, dtype=int)
        parting[clusters] = np.arange(len(clusters))[:, None]
        planes = None
        while True:
            groups = np.unique(groups * (parting.max() + 1) + parting, return_inverse=True)[1]
            moments = group_moments(atoms.states, atoms.masses, groups, groups.max() + 1)
            masses = moments[:, -1]
            means = moments / masses[:, None]
            program = Obedience(self.receiver, self.sender, means, masses, None, margin)
            best = program.solve(self.problem.clock, planes)
            shares = (best.joint / masses[:, None])[groups]
            best = best._replace(joint=shares * atoms.masses[:, None])
            yield self._draft(best)
            planes = best.planes
            prices, favourites = envelope(planes, atoms.states)
            own = (means @ planes.T).argmax(1)[groups]
            content = prices - np.vecdot(self.lifted, planes[own]) <= EMPTY * np.abs(prices).max()
            if content.all():
                return best
            parting = np.where(content, own, favourites)

    def _earned(self, joint: Array) -> Array:
        means = means_under(joint, self.space.atoms.states)
        return joint.sum(1) * self.problem.objective.caller.values(means)

    def _table(self, best: Obeyed) -> Table:
        """With signals joined where that loses nothing."""
        used = best.joint.any(0)
        joint = best.joint.T[used]
        if len(joint) <= FEW_SIGNALS:
            size = self.space.atoms.masses @ np.abs((self.lifted @ best.planes.T).max(1))
            fewer = merged(joint, self._earned, EMPTY * size)
            if len(fewer) < len(joint):
                return self._of_joint(fewer)
        return self._of_joint(joint, standard_planes(best.planes, self.space.frame)[used])

    def _of_joint(self, joint: Array, guide: Array | None = None) -> Table:
        """A state too rare for the program to place gets the heaviest signal."""
        joint = joint.copy()
        joint[joint.sum(1).argmax(), ~joint.any(0)] = 1
        return Table.of_shares(self.space, joint.T, guide)

    def _restricted(self) -> Steps:
        """Under the user's limits."""
        masses = self.space.atoms.masses
        choice = chosen(self.problem, self.receiver, self.sender, self.lifted, masses)
        if choice is not None:
            yield Draft(np.inf, partial(self._tables_for, choice))  # no other keeps to the limits
        self.problem.clock.spend(1)  # the search for that choice may have used up the time
        if choice is None:
            return Ending.DONE
        yield from self._tables_for(choice)
        return Ending.AT_LIMIT

    def _tables_for(self, choice: Choice) -> Iterator[Table]:
        problem = self.problem
        if problem.masses is None and not problem.randomize:
            yield self._of_joint(choice.shares.round().T)
            return
        # The search met its rows only roughly, so solve again for its choice.
        taken = np.bincount(choice.actions, problem.masses, len(self.receiver)).astype(float)
        amounts = None if problem.masses is None else taken
        masses = self.space.atoms.masses
        program = Obedience(self.receiver, self.sender, self.lifted, masses, amounts)
        try:
            joint = program.solve(problem.clock, allowed=taken > 0).joint.T[choice.actions]
        except Unsolved:
            return
        if problem.masses is not None:
            joint *= (problem.masses / taken[choice.actions])[:, None]
        yield self._of_joint(joint)
