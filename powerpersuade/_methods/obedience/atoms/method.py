"""Solve a game on atoms exactly, by the obedience program."""

from collections.abc import Generator, Iterator
from contextlib import suppress
from functools import partial

import numpy as np

from ...._inputs import Array
from ...._judge.evidence import Multipliers
from ...._judge.sensitivity import Sensitivity
from ...._linear import Unsolved
from ...._problem.atom_table import AtomTable
from ...._problem.problem import Problem
from ...._solution.policies.diagram import Diagram
from ...._solution.policies.table import Table
from ...base import Draft, Ending, Offer, Step, Steps
from ...finishing import plain_policies
from .choices import Choice, Chooser, cut_into, pooled_down
from .groups import rounds_in_groups
from .optimum import Optimum
from .program import Obedience, Obeyed
from .tables import TableMaker

MANY_ATOMS = 2000  # more are solved for in groups, unless they are categories
QUICK_ATOMS = 2**15  # with more, matching a table without a guide takes seconds
MARGIN = 1e-7  # of what is at stake: more than a steep softmax misses a mean by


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
        self.game = problem.game
        self.clock = problem.clock
        self.atoms = AtomTable.of(problem.space)
        self.tables = TableMaker(problem, self.atoms)
        # Then every table of shares is a softmax, and every partition is a diagram.
        self.has_free_tables = len(self.atoms) <= problem.space.dim + 1

    def run(self) -> Steps:
        problem = self.problem
        best = yield from self._solved()
        if best.is_optimal:
            yield self._sensitivity(best)
        yield Multipliers(best.multipliers)
        if problem.masses is not None:
            return (yield from self._restricted(best))
        table = self.tables.plainest(best)
        if len(table) <= problem.limit and (problem.randomize or not table.is_random):
            yield table
            if not self.has_free_tables:  # a gap is left, so the softmax may have lost an action
                safe = yield from self._solved(MARGIN)
                yield self.tables.plainest(safe)
            if not best.is_optimal:  # the program was too hard to solve to the end
                yield Multipliers.zero()
                yield from plain_policies(problem)
            return Ending.AT_LIMIT if self.has_free_tables else Ending.DONE
        if problem.randomize or self.has_free_tables:
            return (yield from self._restricted(best))
        return Ending.DONE

    def _solved(self, margin: float = 0.0) -> Generator[Step, None, Obeyed]:
        optimum = Optimum(self.game, self.atoms, self.clock, margin=margin)
        rounds = optimum.rounds()
        if len(self.atoms) > MANY_ATOMS and not self.has_free_tables:
            rounds = rounds_in_groups(optimum, self.problem.space)
        for best in rounds:
            yield Draft(self._promise(best.joint), partial(self._offers_if_stopped, best))
        return best

    def _promise(self, joint: Array) -> float:
        return float((self.game.sender[:, self.atoms.columns] * self.atoms.moments(joint)).sum())

    def _sensitivity(self, best: Obeyed, allowed: Array | None = None) -> Sensitivity:
        return Sensitivity(self._promise(best.joint), best.multipliers, allowed)

    def _offers_if_stopped(self, best: Obeyed) -> Iterator[Offer]:
        yield Multipliers(best.multipliers)
        yield Multipliers.zero()  # early multipliers can be worse than none
        if (
            self.problem.masses is None
            and self.problem.randomize
            and self._is_within_limit(best.joint)
        ):
            yield Diagram.silent(self.problem.space)
            yield self.tables.hurried(best)
        else:
            if self.has_free_tables or len(self.atoms) <= QUICK_ATOMS:
                yield self._cut_to_limits(best)
            yield from plain_policies(self.problem)  # in case no diagram is that table

    def _is_within_limit(self, joint: Array) -> bool:
        return bool(np.count_nonzero(joint.any(1)) <= self.problem.limit)

    def _restricted(self, free: Obeyed) -> Steps:
        """Under the user's limits. `free` is the optimum without them."""
        problem = self.problem
        first = self._cut_to_limits(free)
        yield first
        if problem.masses is None and problem.randomize:
            with suppress(Unsolved):
                yield from self._solved_among(self.game.replies(first.means))
        chooser = Chooser(problem, self.game, self.atoms)
        if chooser.is_too_large:
            return Ending.AT_LIMIT if self.has_free_tables else Ending.DONE
        # No other draft keeps to the limits, and a search holds its best choice at any time.
        yield Draft(np.inf, lambda: self._tables_for(chooser.best_so_far()))
        choice = chooser.search()
        yield from self._solved_for(choice)
        return Ending.AT_LIMIT

    def _cut_to_limits(self, free: Obeyed) -> Table:
        """A policy that keeps to them, by pooling the signals of one that need not."""
        joint = free.joint
        if self.problem.masses is not None:
            return self.tables.of_joint(cut_into(joint, self.problem.masses))
        if not self.problem.randomize:
            joint = self.tables.partition(joint)
        if not self._is_within_limit(joint):
            joint = pooled_down(self.game, self.atoms, joint, self.problem.limit)
        return self.tables.of_joint(joint)

    def _solved_among(self, actions: Array) -> Iterator[Step]:
        allowed = np.isin(np.arange(len(self.game.sender)), actions)
        *_, best = Optimum(self.game, self.atoms, self.clock, allowed).rounds()
        if best.is_optimal:
            yield self._sensitivity(best, allowed)
        yield self.tables.of_joint(best.joint)

    def _solved_for(self, choice: Choice) -> Iterator[Step]:
        """The search met its rows only roughly, so solve again for its choice."""
        masses = self.problem.masses
        if masses is None and self.problem.randomize:
            yield from self._solved_among(choice.actions)
        elif masses is None:
            yield self.tables.of_joint(self.tables.partition(choice.shares))
        else:
            amounts = np.bincount(choice.actions, masses, len(self.game.sender))
            allowed = amounts > 0
            program = Obedience(self.game, self.atoms, self.clock, allowed=allowed, amounts=amounts)
            *_, best = program.rounds()
            yield self._sensitivity(best, allowed)
            shares = masses / amounts[choice.actions]  # of signals that have one action
            yield self.tables.of_joint(best.joint[choice.actions] * shares[:, None])

    def _tables_for(self, choice: Choice | None) -> Iterator[Table]:
        if choice is None:
            return
        with suppress(Unsolved):
            yield from (step for step in self._solved_for(choice) if isinstance(step, Table))
