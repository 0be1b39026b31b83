"""Coordinates in which boxes cover the domain: the user's own, some of them, or a few scores."""

import copy
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import torch
from scipy.linalg import qr

from ..._geometry.domain import Domain
from ..._geometry.scores import coordinates_in
from ..._geometry.space import Space
from ..._inputs import Array
from ..._numbers import ROUNDING, ULP
from ..._planes import envelope, product
from ..._priors.support import mesh
from ..enclosure.forms import Form
from .faces import Faces
from .tails import Marginal

# The most points whose hull is found for a proof, by its dimension. Faces multiply with that.
HULL_POINTS = {4: 2**16, 5: 2**10, 6: 2**7}
MOST_CORNERS = 2**12


@dataclass(frozen=True, eq=False)
class Chart:
    """A mean is origin + u @ basis, plus up to once each of the `spare` arms either way.

    Boxes are halved in u alone. They come as (k, 2, r): their lowest u, and their highest.
    """

    origin: Array  # (d,)
    basis: Array  # (r, d)
    zones: Array  # the first boxes: the core, and then the rings of any tails
    spare: Array  # (s, d)
    low: Array  # (d,), below every mean
    high: Array
    blur: Array | float = 0.0  # by which rounding keeps states off the flat that they span
    faces: Faces | None = None
    marginal: Marginal | None = None  # whose rings these are, the lower tail's first
    weights: Array = field(default_factory=lambda: np.ones(1))  # of an excess in each zone
    is_roomy: bool = False  # whether it covers means that are not possible, with no face to say so
    is_inside: bool = False  # whether all centres are known to be possible means

    def form(self, boxes: Array) -> Form:
        """Of the means. Its slopes are those along u, and then the spare arms."""
        centres = self.origin + product(boxes.mean(1), self.basis)
        arms = (boxes[:, 1] - boxes[:, 0]).T[..., None] / 2 * self.basis[:, None]
        spare = np.broadcast_to(self.spare[:, None], (len(self.spare), *centres.shape))
        linear = np.concatenate([centres[None], arms, spare])
        reach = np.abs(linear[1:]).sum(0)
        # Rounding must leave no mean between two boxes. A coordinate that is held needs none.
        error = self.blur + 2 * ULP * (np.abs(centres) + reach) * (reach > 0)
        ends = (np.clip(centres + side * (reach + error), self.low, self.high) for side in (-1, 1))
        return Form(*map(torch.from_numpy, (linear, error, *ends)))


class Atlas:
    """Makes the charts of one prior."""

    def __init__(self, space: Space, marginals: list[Marginal] | None) -> None:
        self.space = space
        self.frame = space.frame
        self.marginals = marginals
        self.is_box = bool(marginals) or space.law.fills_box or len(space.law.low) == 1
        self.low, self.high = space.law.low, space.law.high
        if marginals:
            self.low, self.high = np.array([[t.end for t in one.tails] for one in marginals]).T
        self.is_bounded = not any(tail.is_cut for one in marginals or [] for tail in one.tails)
        self.sizes = np.maximum(-self.low, self.high)  # which set the rounding of a mean

    @cached_property
    def domain(self) -> Domain:
        """With its faces, wherever they can be listed."""
        domain = self.space.domain
        if not domain.can_retract and len(domain.vertices) <= HULL_POINTS.get(domain.dim, 0):
            domain = copy.copy(domain)
            domain.find_faces()
        return domain

    @cached_property
    def blur(self) -> Array | float:
        if self.space.dim == len(self.low):
            return 0.0
        corners = self.space.law.extremes()
        return 2 * np.abs(self.frame.outward(self.frame.inward(corners)) - corners).max(0)

    def possible(self, chart: Chart, means: Array) -> Array:
        """Means at which the payoff may be called. Those that are such already stay as they are."""
        law = self.space.law
        if not (self.is_box or chart.is_inside):
            points = self.frame.inward(means)
            moved = self._retracted(points)
            others = self.frame.outward(moved)
            is_possible = np.abs(others - means) <= self.blur + ROUNDING * self.sizes
            means = np.where(is_possible.all(1)[:, None], means, others)
        return np.clip(means, np.nextafter(law.low, law.high), np.nextafter(law.high, law.low))

    def _retracted(self, points: Array) -> Array:
        domain = self.domain
        if domain.can_retract:
            return domain.retract(points)
        return points / np.maximum(1, (np.abs(points) / domain.reach).sum(1))[:, None]

    def without_faces(self) -> Chart:
        """Of the whole box round the states, within the flat that they span."""
        if self.space.dim < len(self.low):
            return self._on_flat()
        return self.of_block(np.arange(len(self.low)))

    def whole(self) -> Chart:
        chart = self.without_faces()
        if self.is_box or self.space.dim == 1:
            return chart
        if self.domain.faces is None:
            return replace(chart, is_roomy=True)
        faces = self._faces(chart, self.domain.faces[:, :-1])  # which cut the box down to the hull
        return replace(chart, faces=faces, is_roomy=False)

    def _on_flat(self) -> Chart:
        """In as many of the user's coordinates as fix the others."""
        backward = self.frame.backward
        spans = np.where(self.high > self.low, self.high - self.low, 1)
        free = np.sort(qr(backward / spans, mode="r", pivoting=True)[1][: len(backward)])
        basis = np.linalg.solve(backward[:, free], backward)
        basis[:, free] = np.eye(len(free))
        origin = self.frame.centre - self.frame.centre[free] @ basis
        blur = self.blur + np.abs(basis).T @ (self.blur + 8 * ULP * self.sizes)[free]
        blur[free] = 0
        zones = np.stack([self.low, self.high])[None, :, free]
        return Chart(origin, basis, zones, basis[:0], self.low, self.high, blur)

    def of_block(self, block: Array) -> Chart:
        """Along these coordinates, with the others held at the prior's mean."""
        origin = self.frame.centre.copy()
        origin[block] = 0
        basis = np.eye(len(origin))[block]
        zones = np.stack([self.low, self.high])[None, :, block]
        chart = Chart(
            origin, basis, zones, basis[:0], self.low, self.high, is_roomy=not self.is_box
        )
        if self.marginals and len(block) == 1:
            return _in_rings(chart, self.marginals[block[0]])
        return chart

    def of_scores(self, axes: Array) -> Chart:
        """For orthonormal axes in standard coordinates. The other directions are spare."""
        frame = self.frame
        others = np.linalg.svd(axes)[2][len(axes) :]
        lowest, highest = self._farthest(-axes), self._farthest(axes)
        start, steps = np.zeros(self.space.dim), axes
        if len(axes) == 1:  # along a chord, whose points are all possible
            steps = (highest - lowest) / np.vecdot(highest - lowest, axes)
            start = lowest[0] - (lowest @ axes[0]) @ steps
        # What is left of z once its scores are accounted for is z @ sides.T, less that of `start`.
        sides = others - others @ steps.T @ axes
        reach = np.maximum(
            *(np.vecdot(self._farthest(way * sides) - start, way * sides) for way in (-1, 1))
        )
        zones = np.stack([np.vecdot(lowest, axes), np.vecdot(highest, axes)])[None]
        spare = reach[:, None] * others @ frame.backward
        blur = self.blur + 16 * ULP * (self.sizes + np.abs(spare).sum(0))
        origin, basis = frame.outward(start[None])[0], steps @ frame.backward
        chart = Chart(origin, basis, zones, spare, self.low, self.high, blur, is_roomy=True)
        if len(axes) == 1:
            return replace(chart, is_inside=True)
        shadow = self._shadow(axes)
        if shadow is None:
            return chart
        return replace(chart, faces=self._faces(chart, shadow[:, :-1] @ axes))

    def _shadow(self, axes: Array) -> Array | None:
        """The faces of the domain of the scores."""
        domain = self.space.domain
        if not domain.box:
            return Domain(product(domain.vertices, axes.T)).faces
        used = coordinates_in(axes)
        if 2 ** len(used) > MOST_CORNERS:
            return None
        corners = mesh(list(np.column_stack([domain.low, domain.high])[used]))
        return Domain(corners @ axes.T[used]).faces

    def _farthest(self, directions: Array) -> Array:
        """`Domain.farthest` on all vertices. That skips some of many, which a proof must not."""
        domain = self.space.domain
        if domain.box:
            return domain.farthest(directions)
        return domain.vertices[envelope(np.pad(domain.vertices, ((0, 0), (0, 1))), directions)[1]]

    def _faces(self, chart: Chart, normals: Array) -> Faces:
        """The limits are taken afresh, so they hold whatever the normals are worth."""
        frame = self.frame
        limits = np.vecdot(self._farthest(normals), normals)
        of_means = normals @ frame.forward.T
        rounding = ROUNDING * np.abs(limits) + np.abs(of_means) @ (
            chart.blur + 8 * ULP * self.sizes
        )
        limits = limits + rounding - of_means @ (chart.origin - frame.centre)
        return Faces(of_means @ chart.basis.T, limits)


def _in_rings(chart: Chart, marginal: Marginal) -> Chart:
    lower, upper = (tail.states(tail.radii) for tail in marginal.tails)
    starts = np.concatenate([lower[:1], lower[1:], upper[:-1]])
    ends = np.concatenate([upper[:1], lower[:-1], upper[1:]])
    weights = np.concatenate([[1.0], *(tail.ring_weights() for tail in marginal.tails)])
    zones = np.column_stack([starts, ends])[..., None]
    return replace(chart, zones=zones, marginal=marginal, weights=weights)
