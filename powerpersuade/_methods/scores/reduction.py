"""Find the scores on which Φ depends, and pose the problem in them."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ..._bounds.confirm import FAR
from ..._geometry.scores import FINE_BARS, SumMeasure, coordinates_in
from ..._geometry.solid import SolidMeasure
from ..._geometry.space import MOST_EXACT_DIMENSIONS, Space
from ..._inputs import Array, to_numpy
from ..._numbers import NEGLIGIBLE, ULP
from ..._planes import axes_of, convex_hull, envelope, voronoi_planes
from ..._priors.atoms import Atoms
from ..._priors.histogram import Histogram
from ..._priors.law import Law
from ..._problem.objective import Objective
from ..._problem.problem import Problem
from ..._solution.policies.diagram import Diagram
from ..._solution.price import Price
from .projected import Projected

SLOPE_NOISE = 1e3  # times the error of one slope: a direction that varies less is none
DIRECTIONS = 4096  # in which the farthest corner of a box is sought
ROUND_DIRECTIONS = 256  # a normal has no corner to miss, so fewer do
SCORE_DIGITS = 9  # atoms whose scores agree so far are one, since the axes have been rounded
BATCH = 256  # points that are tried against every face at once, which bounds the memory
BINNED_POINTS, BARS = 2**18, 2**12  # of one score that has no table
# For a bar that no point fell in, since the price must cover it too. With less, rounding in the
# sums of the other bars would swamp it.
NO_MASS = 1e-13


def scores_of(objective: Objective) -> Array | None:
    """Orthonormal axes, (r, d), if all the slopes of Φ differ along so few that it helps."""
    slopes = objective.tangents(objective.probes)[1][:, :-1]
    error = objective.noise if objective.autograd else objective.noise ** (2 / 3)
    if not np.ptp(slopes, axis=0).max() > SLOPE_NOISE * error:
        return None
    axes = axes_of(slopes, SLOPE_NOISE * error)
    if not 0 < len(axes) <= min(MOST_EXACT_DIMENSIONS, objective.space.dim - 1):
        return None
    coordinates = coordinates_in(axes)
    return np.eye(objective.space.dim)[coordinates] if len(coordinates) == len(axes) else axes


class Reduction:
    """The `flat` problem has the states y @ `statistics`, and pays in the outer standard units.

    Φ is that payoff plus a `tilt`, which is linear and so changes no policy.
    """

    def __init__(self, problem: Problem, axes: Array) -> None:
        self.problem = problem
        self.objective = problem.objective
        self.space = problem.space
        self.axes = axes
        statistics = self.space.frame.forward @ axes.T
        self.lengths = np.linalg.norm(statistics, axis=0)
        self.statistics = statistics / self.lengths  # (d, r)
        self.origin = self.space.frame.centre @ self.statistics
        slopes = self.objective.tangents(self.objective.probes)[1][:, :-1].mean(0)
        self.tilt = slopes - slopes @ axes.T @ axes
        self.section = _Section(self._extreme_means(), axes)

    def _extreme_means(self) -> Array:
        """Points whose scores span all at which a price must hold."""
        domain = self.space.domain
        rays = np.random.default_rng(0).normal(size=(DIRECTIONS, len(self.axes))) @ self.axes
        if domain.box:
            return np.unique(domain.farthest(rays), axis=0)
        if self.space.is_normal:
            rays = rays[:ROUND_DIRECTIONS]
            far = rays / np.linalg.norm(rays, axis=1, keepdims=True) * (self.space.dim**0.5 + FAR)
            if np.isfinite(self.objective.caller.unchecked(self.objective.states(far))).all():
                return far
        return domain.vertices

    @cached_property
    def flat(self) -> Problem:
        problem = self.problem
        space = Space(self._law(), self.space.device)
        flat = replace(problem, space=space, payoff=self._payoff, reveal=False, start=None)
        flat = replace(flat, aim=problem.reachable_aim / flat.objective.scale)
        if problem.hints is not None:
            flat = replace(flat, hints=space.frame.inward(self.scores_at(problem.hints)))
        if problem.start is not None:
            planes = problem.start.standard_planes(self.space)
            slopes = planes[:, :-1] @ self.axes.T * self.lengths
            offsets = planes[:, -1] + slopes @ (space.frame.centre - self.origin)
            planes = space.frame.planes_inward(np.column_stack([slopes, offsets]))
            flat = replace(flat, start=Diagram.of_planes(space, planes, problem.start.eps))
        return flat

    def scores_at(self, points: Array) -> Array:
        """The flat problem's states, at points in the outer standard coordinates."""
        return self.origin + points @ self.axes.T / self.lengths

    def _law(self) -> Law:
        space = self.space
        if space.atomic:
            cloud = space.law.support.cloud()
            scores = (space.frame.inward(cloud.states) @ self.axes.T).round(SCORE_DIGITS)
            return Atoms(self.origin + scores / self.lengths, cloud.masses)
        hull = self.scores_at(self.section.points)
        if space.is_uniform_box and len(coordinates_in(self.axes)) == len(self.axes):
            return Histogram(list(np.column_stack([hull.min(0), hull.max(0)])))
        projected = Projected(space.law, self.statistics, hull)
        return self._table(projected) if len(self.axes) == 1 else projected

    def _table(self, line: Projected) -> Law:
        """Where Φ is smooth an error in it costs only its square, as the judge uses the prior."""
        edges = np.linspace(line.low.item(), line.high.item(), BARS + 1)
        if total := SumMeasure.of(self.space, self.axes[0], FINE_BARS):
            lines = self.origin + total.edges / self.lengths
            below = np.interp(edges, lines, np.append(0, total.masses.cumsum()))
            masses = np.diff(below).clip(0)
        elif isinstance(self.space.exact, SolidMeasure):
            middles = ((edges[:-1] + edges[1:]) / 2 - self.origin) * self.lengths
            strips = voronoi_planes(np.outer(middles, self.axes))
            masses = self.space.exact.split(strips).moments[:, -1]
        else:
            nodes = line.nodes(BINNED_POINTS)
            scores = nodes.states[:, 0].clip(edges[0], edges[-1])
            masses = np.histogram(scores, edges, weights=nodes.masses)[0]
        return Histogram([edges], masses + NO_MASS, bounded=line.bounded)

    def _payoff(self, means: Tensor) -> Tensor:
        points = self.section.at((to_numpy(means) - self.origin) * self.lengths)
        level = np.einsum("kd,d", points, self.tilt)
        if not means.requires_grad:
            return self._as_precise(means.new_tensor(self.objective.values(points) - level))
        values, tangents = self.objective.tangents(points)
        slopes = means.new_tensor(tangents[:, :-1] @ self.axes.T * self.lengths)
        change = ((means - means.detach()) * slopes).sum(1)  # 0, with the right gradient
        return self._as_precise(means.new_tensor(values - level) + change)

    def _as_precise(self, values: Tensor) -> Tensor:
        """The dtype tells the flat problem how many digits to trust."""
        return values if self.objective.caller.precision == ULP else values.to(torch.float32)

    def planes_of(self, diagram: Diagram) -> Array:
        """A diagram of the flat problem, as planes in the outer standard coordinates."""
        price = Price(diagram.planes()).moved(diagram.centre - self.origin)
        return self._carried(price).planes

    def price_of(self, price: Price) -> Price:
        """The same for one of its prices, with the tilt."""
        price = self._carried(price.moved(self.flat.space.frame.centre - self.origin))
        return price._replace(planes=price.planes + np.append(self.tilt, 0))

    def _carried(self, price: Price) -> Price:
        return price.carried(self.axes.T / self.lengths, self.axes * self.lengths[:, None])


class _Section:
    """A possible mean for any scores: a mix of the prior's mean and the points of the hull."""

    def __init__(self, points: Array, axes: Array) -> None:
        scores = points @ axes.T
        if len(axes) == 1:
            faces = np.array([[scores.argmin()], [scores.argmax()]])
        else:
            faces = convex_hull(scores).simplices
            faces = faces[np.abs(np.linalg.det(scores[faces])) > NEGLIGIBLE]
        self.points = points[np.unique(faces)]
        self.corners = points[faces]  # (f, r, d)
        self.shares = np.linalg.inv(scores[faces])  # from scores to the weights of a face's corners

    def at(self, scores: Array) -> Array:
        """Scores beyond the hull are drawn back to it."""
        faces = self._faces(scores)
        weights = np.einsum("kr,krs->ks", scores, self.shares[faces]).clip(0)
        weights /= np.maximum(weights.sum(1, keepdims=True), 1)
        return np.einsum("ks,ksd->kd", weights, self.corners[faces])

    def _faces(self, scores: Array) -> Array:
        """The face that the ray through each point leaves by."""
        faces = envelope(np.pad(self.shares.sum(2), ((0, 0), (0, 1))), scores)[1]
        if scores.shape[1] < 3:
            return faces
        # Triangles of one flat side tie, so take the one that has the ray inside it.
        weights = np.einsum("kr,krs->ks", scores, self.shares[faces])
        astray = np.flatnonzero(weights.min(1) < -NEGLIGIBLE)
        for rows in np.array_split(astray, 1 + len(astray) // BATCH):
            faces[rows] = (scores[rows] @ self.shares).min(2).argmax(0)
        return faces
