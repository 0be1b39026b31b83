"""Solve the flat problem by the method that fits it, and carry each of its steps back."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np

from ..._bounds.confirm import confirmed
from ..._judge.evidence import Climbed, Probed
from ..._problem.appraisal import appraise
from ..._problem.problem import Problem
from ..._solution.policies.base import Policy
from ..._solution.policies.diagram import Diagram
from ..._solution.policies.on_scores import OnScores
from ..._solution.price import Curve, Price
from ..base import Draft, Ending, Offer, Progress, Step, Steps
from ..laguerre.method import search_diagrams
from ..line.method import solve_by_lines
from .reduction import BARS, Reduction, scores_of

CHORD_ERROR = 0.1  # of the aim: what a curve may gain by being made of planes
MOST_CHORDS = 2048
MISFIT = 1e-3  # in standard units: a search in all dimensions would leave a wider gap than that
# A mean differs between the flat law and the prior, and may so land on the wrong side of a jump.
# These allowances for that, in standard units, are tried in turn.
MEAN_ERRORS = 1e-7, 1e-5, 1e-3
MOST_ERROR = 0.01  # of an estimated value: more shows estimates on both sides of a jump


def may_have_few_scores(problem: Problem) -> bool:
    """Given masses must be met on the prior itself, which the flat problem only approximates."""
    return problem.space.dim > 1 and not problem.game and problem.masses is None


def solve_by_scores(problem: Problem) -> Steps:
    problem.objective.require_gradient()
    axes = scores_of(problem.objective)
    if axes is None:
        return Ending.NOT_MINE
    reduction = Reduction(problem, axes)
    carrier = _Carrier(reduction)
    if len(axes) > 1:
        yield from carrier.run(search_diagrams(reduction.flat))
        return Ending.AT_LIMIT if carrier.fits and carrier.latest else Ending.NOT_MINE
    for mean_error in MEAN_ERRORS:
        yield from carrier.run(solve_by_lines(replace(reduction.flat, mean_error=mean_error)))
        if not (carrier.fits and carrier.latest):
            break
        if carrier.earns_as_promised(carrier.latest):
            return Ending.AT_LIMIT
    return Ending.NOT_MINE


class _Carrier:
    def __init__(self, reduction: Reduction) -> None:
        self.reduction = reduction
        self.problem = reduction.problem
        self.fits = True  # until a price shows that Φ depends on more than the scores
        self.latest: OnScores | None = None

    def earns_as_promised(self, policy: OnScores) -> bool:
        objective = self.problem.objective
        promised = appraise(self.reduction.flat.objective, policy.flat).value
        earned = appraise(objective, policy)
        noise = min(earned.error, MOST_ERROR * objective.scale)
        return earned.value + noise >= objective.value_of(promised - MISFIT)

    def run(self, steps: Steps) -> Iterator[Step]:
        with closing(steps):
            for step in steps:
                if isinstance(step, Progress):
                    yield Progress.of_standard(self.problem.objective, *step)
                elif isinstance(step, Draft):
                    yield Draft(step.claim, partial(self._drafted, step.offers))
                else:
                    yield from self._offers([step])

    def _drafted(self, offers: Callable[[], Iterable[Offer]]) -> Iterator[Offer]:
        return self._offers(offers())

    def _offers(self, offers: Iterable[Offer]) -> Iterator[Offer]:
        for offer in offers:
            if isinstance(offer, Policy):
                self.latest = self._policy(offer)
                yield self.latest
            elif isinstance(offer, Probed):
                kind = Climbed if isinstance(offer, Climbed) else Probed
                yield kind(self._price(offer.price))

    def _policy(self, flat: Policy) -> OnScores:
        reduction = self.reduction
        planes = reduction.planes_of(flat.diagram)
        diagram = Diagram.of_planes(self.problem.space, planes, flat.diagram.eps)
        return OnScores(diagram, flat, reduction.flat.space, reduction.statistics, reduction.axes)

    def _price(self, flat: Price) -> Price:
        """The flat problem has probed the scores. The means beside those have not been."""
        problem = self.problem
        objective = problem.objective
        if not problem.space.law.bounded:
            flat = flat._replace(curves=tuple(map(_with_long_ends, flat.curves)))
        if not problem.space.atomic:  # only planes can be integrated along any axis
            flat = flat.as_planes(CHORD_ERROR * problem.reachable_aim, MOST_CHORDS)
        guess = objective.price_of(self.reduction.price_of(flat))
        price = confirmed(objective, guess, problem.hints)
        misfit = (price.planes[0, -1] - guess.planes[0, -1]) / objective.scale
        self.fits = self.fits and misfit <= max(MISFIT, problem.reachable_aim)
        return price


def _with_long_ends(curve: Curve) -> Curve:
    """The end chords go on into the tails, and a very short one may be very steep."""
    knots = curve.knots
    bar = (knots[-1] - knots[0]) / BARS
    is_kept = np.minimum(knots - knots[0], knots[-1] - knots) > bar
    is_kept[[0, -1]] = True
    return Curve(curve.axes, knots[is_kept], curve.heights[is_kept])
