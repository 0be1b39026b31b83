"""From advice with traces in it to the signals that are sent, within the user's limit."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import combinations

import numpy as np

from ..._ascent.merging import merged
from ..._inputs import Array
from ..._payoffs.game import Game
from ..._planes import lift, means_of, summed_by_label
from ..._problem.atom_table import AtomTable
from ..._problem.problem import Problem
from ..._solution.policies.base import Policy
from ..._solution.policies.table import Table
from ..base import Ending, Steps
from ..finishing import plain_policies
from ..obedience.atoms.choices import cut_into
from .advice import Advice, Adviser

LEAST_MASSES = 1e-4, 1e-7, 1e-10, 1e-13  # a lighter action is taken for a trace; the boldest first
STEP_LENGTHS = 1.0, 0.5, 0.25, 0.1, 0.03, 0.01  # that are tried between two laws
SLIGHT_LOSS = 1e-9  # of the unit: what may be given up for fewer signals
MOST_MENUS = 128  # sets of actions that are solved for, under a limit on the signals
MERGED_SIGNALS = 64  # with more, the lightest are dropped before pairs are compared


class Signals:
    """A `joint` is the law of action and atom, with a row for each of the game's actions."""

    def __init__(self, problem: Problem, game: Game, atoms: AtomTable, unit: float) -> None:
        self.problem = problem
        self.game = game
        self.atoms = atoms
        self.unit = unit
        self.slight_loss = SLIGHT_LOSS * unit

    def means(self, joint: Array) -> Array:
        """Of any rows that are not empty."""
        moments = np.zeros((len(joint), self.game.sender.shape[1]))
        moments[:, self.atoms.columns] = self.atoms.moments(joint)
        return means_of(moments)

    def earned(self, rows: Array) -> Array:
        """By each of any rows that are not empty, when the receiver does as she likes."""
        return rows.sum(1) * self.problem.objective.finite_at(self.means(rows))

    def value(self, joint: Array) -> float:
        return float(self.earned(joint[joint.any(1)]).sum())

    def best_between(self, best: Array, other: Array) -> Array:
        """Of a few mixes. Both are obeyed, so all of those are."""
        return max((best + length * (other - best) for length in STEP_LENGTHS), key=self.value)

    def of_advice(self, adviser: Adviser, advice: Advice) -> Array:
        return self.plainest(partial(adviser.mended, advice.joint), self.promise(advice.joint))

    def promise(self, joint: Array) -> float:
        """The value if she obeyed."""
        actions = np.flatnonzero(joint.any(1))
        means = self.means(joint[actions])
        payoffs = self.game.payoffs(actions, means) + self.problem.objective.beside_game(means)
        return float(joint[actions].sum(1) @ payoffs)

    def plainest(self, without_traces: Callable[[float], Array], promise: float) -> Array:
        """The first cut that keeps the promise, or else the best."""
        best, most = None, -math.inf
        counts = set()
        for least_mass in LEAST_MASSES:
            joint = without_traces(least_mass)
            if (count := int(joint.any(1).sum())) in counts:
                continue
            counts.add(count)
            value = self.value(joint)
            if best is None or value > most:
                best, most = joint, value
            if value >= promise - self.slight_loss:
                break
        assert best is not None
        return self._by_reply(best)

    def _by_reply(self, joint: Array) -> Array:
        """Signals that lead to one action are joined, which a concave term never minds."""
        rows = joint[joint.any(1)]
        return summed_by_label(rows, self.game.replies(self.means(rows)), len(joint))

    def table(self, joint: Array) -> Table:
        actions = np.flatnonzero(joint.any(1))
        advice = actions if self.problem.game_term else None
        poll = self.problem.clock.check
        return Table.of_shares(self.problem.space, joint[actions].T, advice=advice, poll=poll)

    def offers(self, joint: Array, best_among: Callable[[Array], Array]) -> Steps:
        """The optimum as a policy, or the best that is found within the user's limit.

        `best_among` solves again for some of the actions.
        """
        problem = self.problem
        if problem.masses is not None:
            yield Table.of_shares(problem.space, cut_into(joint, problem.masses).T)
            return Ending.DONE
        if self.is_within_limit(joint):
            yield self.table(joint)
        else:
            yield from map(self.table, self._improvements(joint, best_among))
        return Ending.AT_LIMIT if problem.randomize else Ending.DONE

    def hurried(self, joint: Array) -> Iterator[Policy]:
        """For a search that is stopped, whose advice may not be obeyed."""
        yield from plain_policies(self.problem)
        if self.problem.masses is None:
            yield self.table(self.pooled_down(self._by_reply(joint)))

    def is_within_limit(self, joint: Array) -> bool:
        return bool(joint.any(1).sum() <= self.problem.limit)

    def pooled_down(self, joint: Array) -> Array:
        """Within the limit, by joining the signals whose union loses least."""
        if self.is_within_limit(joint):
            return joint
        rows = joint[joint.any(1)]
        rows = rows[np.argsort(-rows.sum(1))]
        count = max(MERGED_SIGNALS, self.problem.limit)
        beliefs = rows / rows.sum(1, keepdims=True)
        nearest = (np.sqrt(beliefs) @ np.sqrt(beliefs[:count]).T).argmax(1)
        rows = summed_by_label(rows, nearest, min(count, len(rows)))
        rows = rows[rows.any(1)]
        if len(rows) > self.problem.limit:
            rows = merged(rows, self.earned, 0.0, self.problem.limit)
        return summed_by_label(rows, self.game.replies(self.means(rows)), len(joint))

    def _improvements(self, joint: Array, best_among: Callable[[Array], Array]) -> Iterator[Array]:
        """Ever better laws within the limit. Every set of actions is tried, if those are few."""
        best = self.pooled_down(joint)
        most = self.value(best)
        yield best
        tried: set[tuple[int, ...]] = set()
        while len(tried) < MOST_MENUS:
            menu = next((one for one in self._menus(best) if one not in tried), None)
            if menu is None:
                return
            tried.add(menu)
            candidate = best_among(np.array(menu))
            value = self.value(candidate)
            if value > most + self.slight_loss:
                best, most = candidate, value
                yield best

    def _menus(self, best: Array) -> Iterator[tuple[int, ...]]:
        """Where they are many: the best set, then each with one action exchanged for a near one."""
        size = self.problem.limit
        if math.comb(len(best), size) <= MOST_MENUS:
            yield from combinations(range(len(best)), size)
            return
        own = np.flatnonzero(best.any(1)).tolist()
        yield tuple(own)
        liked = np.argsort(-lift(self.means(best[own])) @ self.game.receiver.T)  # (own, actions)
        for rank in range(1, len(best)):
            for action, order in zip(own, liked, strict=True):
                kept = set(own) - {action} if len(own) == size else set(own)
                yield tuple(sorted(kept | {int(order[rank])}))
