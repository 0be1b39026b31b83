"""Branch and bound for the largest excess of Φ over P, on boxes that cover the domain."""

from collections.abc import Iterator

import numpy as np
import torch

from ..._inputs import Array
from ..._numbers import NEGLIGIBLE, ULP
from ..._planes import envelope
from ..._problem.problem import Problem
from ..._solution.price import Price
from .forms import Form, NotProved
from .tracing import NUMPY, enclose

FIRST_SLACK = 2e-3  # of the gap that counts as closed; it is widened if the boxes multiply
BATCH_NUMBERS, MOST_BOXES = 2**21, 2**14  # in a batch, which bounds the memory
PHASE = 2**24  # numbers, about two seconds, after which the slack is widened and progress is told
PHASES = 64
EARLY_PHASES = 8
HOPELESS = 1e-3  # the share of the domain that must be closed in those
LOOSEST = 1e-3  # after them, a slow proof's slack may grow to this share of the spread
ROUNDINGS = 2**10  # of the values that are compared, which the bound allows for
THINNEST = 5e-32  # of the domain: at 0 there are always digits, but halving must end


class BoxProof:
    """Shows that Φ ≤ P + `excess` on the whole domain, or raises `NotProved`.

    `tolerance` is the gap that counts as closed, and `gap` the one that is open anyway. Boxes are
    in the user's coordinates, or in standard ones where the states lie in a flat.
    """

    def __init__(self, problem: Problem, price: Price, tolerance: float, gap: float) -> None:
        self.problem = problem
        self.objective = problem.objective
        self.frame = problem.space.frame
        self.domain = problem.space.domain
        self.price = price
        self.tolerance = tolerance
        self.widest_slack = max(tolerance, gap) / 2
        self.excess: float | None = None  # until every box is closed
        self.highest = 0.0  # the largest excess that was seen at a point
        self.summit = self.domain.low  # that point
        self.floor = 0.0  # the largest bound on a box that cannot be halved
        self.numbers = 0  # the work so far
        self.size = 0.0  # of the prices that were compared
        self._require_enclosable()
        self._choose_coordinates()

    @property
    def peak(self) -> Array | None:
        """A point in standard coordinates where Φ is clearly above P, whether or not this ends."""
        return self.summit if self.highest > self.tolerance / 4 else None

    def _require_enclosable(self) -> None:
        objective = self.objective
        if self.price.follows or self.price.hull is not None:
            raise NotProved("the price function has no formula to check the payoff against")
        if not objective.caller.takes_tensors:
            raise NotProved(NUMPY)
        if not self.domain.can_retract:
            raise NotProved("the hull of the states has too many faces to list")
        probes = objective.probes[:16]
        apart = np.concatenate([objective.values(part) for part in np.split(probes, [3])])
        if np.abs(objective.values(probes) - apart).max() > max(NEGLIGIBLE, 100 * objective.noise):
            raise NotProved("the payoff at one mean depends on the others in its batch")

    def _choose_coordinates(self) -> None:
        space = self.problem.space
        law = space.law
        if space.dim == len(law.low):
            self.origin = np.zeros(space.dim)
            self.basis = np.eye(space.dim)
            self.blur = np.zeros(space.dim)
            self.whole = np.stack([law.low, law.high])
        else:
            corners = law.extremes()
            self.origin = self.frame.centre
            self.basis = self.frame.backward
            self.blur = np.abs(self.frame.outward(self.frame.inward(corners)) - corners).max(0)
            self.whole = np.stack([self.domain.low, self.domain.high])

    def phases(self) -> Iterator[float]:
        """Do the work, and give the provisional excess now and then."""
        slack = min(FIRST_SLACK * self.tolerance, self.widest_slack)
        stack = [self.whole[None]]
        batch = phase = 1
        closed = 0.0  # the share of the domain
        while stack:
            self.problem.clock.spend(1)
            boxes = _popped(stack, batch)
            before = self.numbers
            halves = self._open_halves(boxes, slack)
            batch = BATCH_NUMBERS * len(boxes) // (self.numbers - before)
            batch = min(max(batch, 1), MOST_BOXES)
            closed += self._shares(boxes).prod(1).sum() - self._shares(halves).prod(1).sum()
            if len(halves):
                stack.append(halves)
            if self.numbers > phase * PHASE:
                phase += 1
                # It never narrows: the excess must cover every box that has been closed with it.
                slack = max(slack, min(4 * slack, self._most_slack(phase, closed)))
                if phase > PHASES or (phase > EARLY_PHASES and closed < HOPELESS):
                    raise NotProved("it ran out of its budget of boxes")
                yield self.highest + slack
        self.excess = float(max(self.highest + slack, self.floor) + ROUNDINGS * ULP * self.size)

    def _most_slack(self, phase: int, closed: float) -> float:
        """Where P touches Φ along a whole surface, a loose proof may be the only one to be had."""
        is_on_pace = phase <= PHASES / 2 and closed >= phase / PHASES
        if phase <= EARLY_PHASES or is_on_pace:
            return self.widest_slack
        return max(self.widest_slack, LOOSEST * self.objective.scale)

    def _shares(self, boxes: Array) -> Array:
        """Each side as a share of the domain's."""
        return (boxes[:, 1] - boxes[:, 0]) / np.diff(self.whole, axis=0)

    def _open_halves(self, boxes: Array, slack: float) -> Array:
        """The halves of the boxes in which Φ − P may pass the largest excess seen by `slack`."""
        bounds = self._bounds(boxes)
        shares = self._shares(boxes)
        # A box as thin as rounding cannot be halved, so its own bound has to stand.
        has_digits = boxes[:, 1] - boxes[:, 0] > 8 * ULP * np.abs(boxes).max(1)
        halvable = np.where(has_digits & (shares > THINNEST), shares, 0)
        self.floor = max(self.floor, bounds[~halvable.any(1)].max(initial=0))
        if self.floor > self.highest + max(self.widest_slack, self.highest):
            raise NotProved("the payoff jumps, or cannot be enclosed closely, near some mean")
        live = np.flatnonzero(bounds > max(self.highest + slack, self.floor))
        live = live[np.argsort(bounds[live])]  # the highest are taken next
        return _halved(boxes[live], halvable[live].argmax(1))

    def _bounds(self, boxes: Array) -> Array:
        """On Φ − P in each box. The excess at their centres is noted."""
        law = self.problem.space.law
        frame = self.frame
        centres = self.origin + np.einsum("kr,rd->kd", boxes.mean(1), self.basis)
        arms = np.einsum("kr,rd->rkd", (boxes[:, 1] - boxes[:, 0]) / 2, self.basis)
        reach = np.abs(arms).sum(0) + self.blur
        ends = (np.clip(centres + side * reach, law.low, law.high) for side in (-1, 1))
        parts = np.concatenate([centres[None], arms]), self.blur + 0 * centres, *ends
        points = frame.inward(centres)
        inside = self.domain.retract(points)
        means = self.objective.states(inside)
        caller = self.objective.caller
        tried = torch.tensor(means, device=caller.device)
        values, form, numbers = enclose(
            caller.on_tensor, tried, Form(*map(torch.from_numpy, parts))
        )
        self.numbers += numbers * (len(arms) + 4) // 6 + len(boxes) * len(self.price.planes) // 8
        within = (np.abs(means - centres) <= reach - self.blur).all(1) & (inside == points).all(1)
        self._require_enclosed(values.numpy(), form, within)
        self._note_excess(inside, means, values.numpy())
        heights, slopes = self._tangents(centres - frame.centre)
        tilts = np.einsum("rkd,kd->rk", arms, slopes)
        linear = form.linear.numpy()
        with np.errstate(invalid="ignore"):
            close = linear[0] + np.abs(linear[1:] - tilts).sum(0) + form.error.numpy()
            bounds = (
                np.fmin(close, form.high.numpy() + np.abs(tilts).sum(0))
                - heights
                + np.abs(slopes) @ self.blur
            )
        return np.where(
            self._outside(points, arms), -np.inf, np.nan_to_num(bounds, nan=np.inf, posinf=np.inf)
        )

    def _require_enclosed(self, values: Array, form: Form, within: Array) -> None:
        """`within` marks the boxes that hold the mean at which the value was taken."""
        size = np.abs(values[np.isfinite(values)]).max(initial=0)
        leeway = (
            NEGLIGIBLE * self.objective.scale + ROUNDINGS * self.objective.caller.precision * size
        )
        escaped = (values < form.low.numpy() - leeway) | (values > form.high.numpy() + leeway)
        if (within & escaped).any():
            raise NotProved(
                "the payoff's values are not those of the operators that it was seen to use"
            )

    def _note_excess(self, points: Array, means: Array, values: Array) -> None:
        heights = self._tangents(means - self.frame.centre)[0]
        excess = np.nan_to_num(values - heights, nan=-np.inf)
        self.size = max(self.size, np.abs(heights).max())
        if excess.max() > self.highest:
            self.highest = float(excess.max())
            self.summit = points[excess.argmax()]

    def _tangents(self, points: Array) -> tuple[Array, Array]:
        """P and a slope of it. P is convex, so it lies above that plane everywhere."""
        heights, owners = envelope(self.price.planes, points)
        slopes = self.price.planes[owners, :-1]
        if self.price.is_planar:
            return heights, slopes
        variable = torch.from_numpy(points).requires_grad_()
        terms = self.price.terms(variable)
        (gradients,) = torch.autograd.grad(terms.sum(), variable)
        return heights + terms.detach().numpy(), slopes + gradients.numpy()

    def _outside(self, points: Array, arms: Array) -> Array:
        """Whether a box lies wholly beyond the face that its centre is farthest beyond."""
        faces = self.domain.faces
        if faces is None:
            return np.zeros(len(points), dtype=bool)
        heights, owners = envelope(faces, points)
        tilts = np.einsum("rkd,kd->rk", arms, faces[owners, :-1] @ self.frame.forward.T)
        return heights - np.abs(tilts).sum(0) > 1 + NEGLIGIBLE


def _popped(stack: list[Array], count: int) -> Array:
    """The last boxes, depth first, so that the stack stays within the depth times a batch."""
    parts = []
    while stack and count > 0:
        top = stack.pop()
        if len(top) > count:
            stack.append(top[:-count])
        parts.append(top[-count:])
        count -= len(top)
    return np.concatenate(parts)


def _halved(boxes: Array, axes: Array) -> Array:
    rows = np.arange(len(boxes))
    halves = boxes[:, None].repeat(2, axis=1)
    halves[rows, 0, 1, axes] = halves[rows, 1, 0, axes] = boxes[rows, :, axes].mean(1)
    return halves.reshape(-1, *boxes.shape[1:])
