"""Under a limit or given masses: search over which action each signal recommends."""

import numpy as np

from ...._inputs import Array
from ...._numbers import NEGLIGIBLE
from ...._problem.problem import Problem
from .dual import Dual
from .paths import Route
from .regions import Regions

RANKING_LEVEL = 1e-3  # at which the barrier's path ends: enough to tell the choices apart
FINE = 1e3  # for disobedience, or a missed mass
STARTS = 4
MOST_SCORED = 400

Actions = tuple[int, ...]


def ranked_actions(
    problem: Problem, regions: Regions, sender: Array, used: Array
) -> list[tuple[Array, float]]:
    """Choices of actions with what each promises, best first. Climbs start among the `used`."""
    ranking = _Ranking(problem, regions, sender)
    for _ in range(STARTS):
        start = problem.rng.choice(used, problem.limit, replace=problem.masses is not None)
        ranking.climb(tuple(start.tolist()))
    ranked = sorted(ranking.scores.items(), key=lambda item: item[1], reverse=True)
    return [(np.array(actions), score) for actions, score in ranked]


class _Ranking:
    def __init__(self, problem: Problem, regions: Regions, sender: Array) -> None:
        self.problem = problem
        self.regions = regions
        self.sender = sender
        self.measure = problem.space.cloud(2**11)
        self.scores: dict[Actions, float] = {}

    def climb(self, current: Actions) -> None:
        """Change one signal's action at a time, while that gains."""
        while len(self.scores) < MOST_SCORED:
            changes = [
                (*current[:k], action, *current[k + 1 :])
                for k in range(len(current))
                for action in self.regions.actions.tolist()
            ]
            following = max(changes, key=self.score)
            if self.score(following) <= self.score(current) + NEGLIGIBLE:
                return
            current = following

    def score(self, actions: Actions) -> float:
        masses = self.problem.masses
        if masses is None:  # only which actions are used matters
            actions = tuple(sorted(set(actions)))
        if actions not in self.scores:
            dual = Dual(self.regions, self.sender, np.array(actions), masses)
            stop = Route(self.measure, self.problem.clock, RANKING_LEVEL, 0.0).follow(dual).end
            slacks = dual.clearances(stop.moments) * stop.moments[dual.signals, -1]
            missed = 0 if masses is None else np.abs(stop.moments[:, -1] - masses).sum()
            self.scores[actions] = dual.promise(stop.moments) + FINE * (
                np.minimum(slacks, 0).sum() - missed
            )
        return self.scores[actions]
