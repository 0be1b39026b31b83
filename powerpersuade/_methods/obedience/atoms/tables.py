"""From a joint law of signal and atom, (signals, atoms), to a policy that can be applied."""

import numpy as np

from ...._ascent.merging import merged
from ...._inputs import Array
from ...._numbers import EMPTY
from ...._planes import lift
from ...._problem.atom_table import AtomTable
from ...._problem.game import standard_planes
from ...._problem.problem import Problem
from ...._solution.policies.table import Table, means_under
from .program import Obeyed

FEW_SIGNALS = 16  # so few are worth trying to join, for a plainer answer


class TableMaker:
    def __init__(self, problem: Problem, atoms: AtomTable) -> None:
        assert problem.game
        self.game = problem.game
        self.space = problem.space
        self.clock = problem.clock
        self.atoms = atoms

    def plainest(self, best: Obeyed) -> Table:
        """With signals joined where that changes nothing."""
        actions = np.flatnonzero(best.joint.any(1))
        joint = best.joint[actions]
        if len(actions) > FEW_SIGNALS:
            return self.hurried(best)
        moments = joint @ lift(self.space.atoms.states)
        promised = np.vecdot(self.game.sender[actions], moments)
        rounding = EMPTY * np.abs(promised).sum()
        fewer = merged(joint, self._earned, rounding)
        if len(fewer) < len(joint) and abs(self._earned(fewer).sum() - promised.sum()) <= rounding:
            return self.of_joint(fewer)
        return self.hurried(best)

    def hurried(self, best: Obeyed) -> Table:
        """With a signal for each action."""
        actions = np.flatnonzero(best.joint.any(1))
        guide = None
        if not self.space.is_simplex:
            guide = standard_planes(self.game.priced(best.multipliers)[actions], self.space.frame)
        return self.of_joint(best.joint[actions], guide, actions)

    def of_joint(
        self, joint: Array, guide: Array | None = None, advice: Array | None = None
    ) -> Table:
        """A state too rare for the program to place gets the heaviest signal."""
        joint = joint.copy()
        joint[joint.sum(1).argmax(), ~joint.any(0)] = 1
        return Table.of_shares(self.space, joint.T, guide, advice, self.clock.check)

    def partition(self, joint: Array) -> Array:
        """Each atom goes whole to its likeliest signal."""
        return (np.arange(len(joint))[:, None] == joint.argmax(0)) * self.atoms.masses

    def _earned(self, joint: Array) -> Array:
        means = means_under(joint, self.space)
        return joint.sum(1) * self.game.payoffs(self.game.replies(means), means)
