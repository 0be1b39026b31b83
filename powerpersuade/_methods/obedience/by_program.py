"""Solve a game on atoms exactly, by the obedience program."""

from contextlib import suppress
from typing import cast

import numpy as np

from ..._ascent.linear import Unsolved
from ..._inputs import Array
from ..._kernels.truncation import compact_groups
from ..._numbers import EMPTY, NEGLIGIBLE
from ..._payoffs.finite_actions import FiniteActions
from ..._planes import envelope, group_moments, lift, raised
from ..._problem.appraisal import appraise
from ..._problem.problem import Outcome, Problem, Proposal
from ..._solution import status
from ..._solution.price import Price
from ..base import Method
from ..shares import means_under, merged, proposal_of
from .choices import chosen
from .program import Obedience, Obeyed, best_replies

MANY_ATOMS = 2000  # more are solved for in groups
FIRST_GROUPS = 256
MARGIN = 1e-7
FEW_SIGNALS = 16  # so few are worth trying to join, for a plainer answer


def is_game_on_atoms(problem: Problem) -> bool:
    return isinstance(problem.payoff, FiniteActions) and problem.space.atomic


class ProgramMethod(Method):
    """It works in the user's own coordinates and units, where ties are exact."""

    def run(self) -> str:
        problem, atoms = self.problem, self.space.atoms
        receiver, sender = cast(FiniteActions, problem.payoff)._arrays()
        distinct = np.sort(np.unique(np.hstack([receiver, sender]), axis=0, return_index=True)[1])
        self.receiver, self.sender = receiver[distinct], sender[distinct]
        self.lifted = lift(atoms.states)
        with suppress(Unsolved):
            best = self._solved()
            scores = self.lifted @ best.planes.T
            size = atoms.masses @ np.abs(scores.max(1))
            tolerance = max(problem.closing_gap, NEGLIGIBLE * size)
            self.found = Outcome(None, Price(self._centred(best.planes)), tolerance, checked=True)
            proposal, reason = self._policy(best, size)
            self.found = self.found._replace(proposal=proposal)
            if proposal and reason != status.LIMIT and atoms.size > self.space.dim + 1:
                self._secure(
                    proposal, float((best.joint * (self.lifted @ self.sender.T)).sum()), size
                )
            return reason
        return status.STALLED

    def _secure(self, proposal: Proposal, promised: float, size: float) -> None:
        """A steep softmax may miss a mean by enough to lose an action. Then leave a margin."""
        assert self.found
        earned = appraise(self.objective, proposal).value
        if earned < promised - self.found.tolerance:
            safe = self._solved(MARGIN)
            second = self._policy(safe, size)[0]
            if second and appraise(self.objective, second).value > earned:
                self.found = self.found._replace(proposal=second)

    def _centred(self, planes: Array) -> Array:
        return raised(planes, planes[:, :-1] @ self.space.frame.centre)

    def _solved(self, margin: float = 0.0) -> Obeyed:
        """With many atoms, those that go together are solved for as one, and parted as needed."""
        atoms, clock = self.space.atoms, self.problem.clock
        if atoms.size <= MANY_ATOMS:
            return Obedience(
                self.receiver, self.sender, self.lifted, atoms.masses, None, margin
            ).solve(clock)
        groups, start = best_replies(self.receiver, self.lifted), None
        clusters = compact_groups(
            self.space.frame.inward(atoms.states), atoms.size // FIRST_GROUPS
        )[0]
        parting = np.zeros(atoms.size, dtype=int)
        parting[clusters] = np.arange(len(clusters))[:, None]
        while True:
            groups = np.unique(groups * (parting.max() + 1) + parting, return_inverse=True)[1]
            moments = group_moments(atoms.states, atoms.masses, groups, groups.max() + 1)
            masses, means = moments[:, -1], moments / moments[:, -1:]
            found = Obedience(self.receiver, self.sender, means, masses, None, margin).solve(
                clock, start
            )
            start = found.planes
            prices, parting = envelope(start, atoms.states)
            own = (means @ start.T).argmax(1)[groups]
            content = prices - np.vecdot(self.lifted, start[own]) <= EMPTY * np.abs(prices).max()
            if content.all():
                return Obeyed(
                    (found.joint / masses[:, None])[groups] * atoms.masses[:, None], start
                )
            parting = np.where(content, own, parting)

    def _earned(self, joint: Array) -> Array:
        return joint.sum(1) * self.objective.caller.values(
            means_under(joint, self.space.atoms.states)
        )

    def _policy(self, best: Obeyed, size: float) -> tuple[Proposal | None, str]:
        problem, space = self.problem, self.space
        used, guide = best.joint.any(0), space.frame.planes_inward(self._centred(best.planes))
        joint = best.joint.T[used]
        if problem.masses is None:
            fewer = (
                merged(joint, self._earned, EMPTY * size) if len(joint) <= FEW_SIGNALS else joint
            )
            proposal = self._proposal(fewer, guide[used] if len(fewer) == len(joint) else None)
            if len(fewer) <= problem.limit and (problem.randomize or not proposal.rule.eps):
                return proposal, status.STALLED  # unless the gap turns out to be closed
            if not problem.randomize and space.atoms.size > space.dim + 1:
                return None, status.STALLED  # not every partition of these atoms is a diagram
        return self._restricted()

    def _proposal(self, joint: Array, guide: Array | None = None) -> Proposal:
        """A state too rare for the program to place gets the heaviest signal."""
        lost = ~joint.any(0) * (np.arange(len(joint)) == joint.sum(1).argmax())[:, None]
        return proposal_of(self.space, (joint + lost).T, guide)

    def _restricted(self) -> tuple[Proposal | None, str]:
        problem, masses = self.problem, self.space.atoms.masses
        choice = chosen(problem, self.receiver, self.sender, self.lifted, masses)
        if choice is None:
            return None, status.STALLED
        shares, actions = choice
        if problem.masses is None and not problem.randomize:
            return self._proposal(shares.round().T), status.LIMIT
        # The search met its rows only roughly, so solve again for its choice.
        taken = np.bincount(actions, problem.masses, len(self.receiver)).astype(float)
        amounts = None if problem.masses is None else taken
        program = Obedience(self.receiver, self.sender, self.lifted, masses, amounts)
        joint = program.solve(problem.clock, allowed=taken > 0).joint.T[actions]
        if problem.masses is not None:
            joint *= (problem.masses / taken[actions])[:, None]
        return self._proposal(joint), status.LIMIT
