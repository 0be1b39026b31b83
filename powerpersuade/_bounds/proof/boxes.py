"""Branch and bound for the largest excess of Φ over P, on boxes that cover the domain."""

from collections.abc import Callable
from typing import NamedTuple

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
HOPELESS = 1e-3  # the share of the domain that must be closed by the middle phase
ROUNDINGS = 2**10  # of the values that are compared, which the bound allows for


class Proof(NamedTuple):
    excess: float  # Φ ≤ P + excess on the whole domain
    peak: Array | None  # a point in standard coordinates where Φ is clearly above P


def proved_excess(
    problem: Problem, price: Price, gap: float, tell: Callable[[float], None]
) -> Proof:
    """`gap` is the one that is open anyway. `tell` gets the provisional excess now and then."""
    return _Search(problem, price).run(max(problem.closing_gap, gap) / 2, tell)


class _Search:
    """Boxes are in the user's coordinates, or in standard ones where the states lie in a flat."""

    def __init__(self, problem: Problem, price: Price) -> None:
        self.problem, self.price, self.objective = problem, price, problem.objective
        space, law = problem.space, problem.space.law
        self.frame, self.domain = space.frame, space.domain
        if not self.objective.caller.takes_tensors:
            raise NotProved(NUMPY)
        if not self.domain.can_retract:
            raise NotProved("the hull of the states has too many faces to list")
        self._require_rows_apart()
        if space.dim == len(law.low):
            self.origin, self.basis, self.blur = 0 * law.low, np.eye(space.dim), 0 * law.low
            self.whole = np.stack([law.low, law.high])
        else:
            self.origin, self.basis, corners = (
                self.frame.centre,
                self.frame.backward,
                law.extremes(),
            )
            self.blur = np.abs(self.frame.outward(self.frame.inward(corners)) - corners).max(0)
            self.whole = np.stack([self.domain.low, self.domain.high])
        self.highest, self.peak = 0.0, self.domain.low
        self.numbers, self.size = 0, 0.0

    def _require_rows_apart(self) -> None:
        objective = self.objective
        together = objective.values(objective.probes[:16])
        apart = np.concatenate(
            [objective.values(part) for part in np.split(objective.probes[:16], [3])]
        )
        if np.abs(together - apart).max() > max(NEGLIGIBLE, 100 * objective.noise):
            raise NotProved("the payoff at one mean depends on the others in its batch")

    def run(self, widest: float, tell: Callable[[float], None]) -> Proof:
        slack, floor = min(FIRST_SLACK * self.problem.closing_gap, widest), 0.0
        stack, batch, phase, done = [self.whole[None]], 1, 1, 0.0
        while stack:
            self.problem.clock.spend(1)
            boxes = _popped(stack, batch)
            before = self.numbers
            bounds = self._bounds(boxes)
            batch = int(
                np.clip(BATCH_NUMBERS * len(boxes) // (self.numbers - before), 1, MOST_BOXES)
            )
            widths = (boxes[:, 1] - boxes[:, 0]) / np.diff(self.whole, axis=0)
            # A box as thin as rounding cannot be halved, so its own bound has to stand.
            halvable = (
                widths
                * (boxes[:, 1] - boxes[:, 0] > 8 * ULP * np.abs(boxes).max(1))
                * (widths > ULP**2)
            )
            floor = max(floor, bounds[~halvable.any(1)].max(initial=0))
            if floor > self.highest + max(widest, self.highest):
                raise NotProved("the payoff jumps, or cannot be enclosed closely, near some mean")
            live = np.flatnonzero(bounds > max(self.highest + slack, floor))
            done += widths.prod(1).sum() - widths[live].prod(1).sum()
            live = live[np.argsort(bounds[live])]  # the highest are taken next
            if len(live):
                stack.append(_halved(boxes[live], halvable[live].argmax(1)))
            if self.numbers > phase * PHASE:
                phase, slack = phase + 1, min(4 * slack, widest)
                if phase > PHASES or (phase > PHASES / 8 and done < HOPELESS):
                    raise NotProved("it ran out of its budget of boxes")
                tell(self.highest + slack)
        excess = max(self.highest + slack, floor) + ROUNDINGS * ULP * self.size
        return Proof(
            float(excess), self.peak if self.highest > self.problem.closing_gap / 4 else None
        )

    def _bounds(self, boxes: Array) -> Array:
        """On Φ − P in each box. The excess at their centres is noted."""
        law, frame = self.problem.space.law, self.frame
        centres = self.origin + np.einsum("kr,rd->kd", boxes.mean(1), self.basis)
        arms = np.einsum("kr,rd->rkd", (boxes[:, 1] - boxes[:, 0]) / 2, self.basis)
        reach = np.abs(arms).sum(0) + self.blur
        ends = (np.clip(centres + side * reach, law.low, law.high) for side in (-1, 1))
        parts = np.concatenate([centres[None], arms]), self.blur + 0 * centres, *ends
        points = frame.inward(centres)
        inside = self.domain.retract(points)
        means, caller = self.objective.states(inside), self.objective.caller
        tried = torch.tensor(means, device=caller.device)
        values, form, numbers = enclose(
            caller.on_tensor, tried, Form(*map(torch.from_numpy, parts))
        )
        self.numbers += numbers * (len(arms) + 4) // 6 + len(boxes) * len(self.price.planes) // 8
        self._note(
            inside,
            means,
            values.numpy(),
            form,
            (np.abs(means - centres) <= reach - self.blur).all(1) & (inside == points).all(1),
        )
        heights, slopes = self._tangents(centres - frame.centre)
        tilts, linear = np.einsum("rkd,kd->rk", arms, slopes), form.linear.numpy()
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

    def _note(self, points: Array, means: Array, values: Array, form: Form, within: Array) -> None:
        size = np.abs(values[np.isfinite(values)]).max(initial=0)
        leeway = (
            NEGLIGIBLE * self.objective.scale + ROUNDINGS * self.objective.caller.precision * size
        )
        if (
            within & ((values < form.low.numpy() - leeway) | (values > form.high.numpy() + leeway))
        ).any():
            raise NotProved(
                "the payoff's values are not those of the operators that it was seen to use"
            )
        heights = self._tangents(means - self.frame.centre)[0]
        excess = np.nan_to_num(values - heights, nan=-np.inf)
        self.size = max(self.size, np.abs(heights).max())
        if excess.max() > self.highest:
            self.highest, self.peak = float(excess.max()), points[excess.argmax()]

    def _tangents(self, points: Array) -> tuple[Array, Array]:
        """P and a slope of it. P is convex, so it lies above that plane everywhere."""
        heights, owners = envelope(self.price.planes, points)
        slopes = self.price.planes[owners, :-1]
        if self.price.is_planar:
            return heights, slopes
        variable = torch.from_numpy(points).requires_grad_()
        terms = self.price.terms(variable)
        return heights + terms.detach().numpy(), slopes + torch.autograd.grad(
            terms.sum(), variable
        )[0].numpy()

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
        stack += [top[:-count]] if len(top) > count else []
        parts.append(top[-count:])
        count -= len(top)
    return np.concatenate(parts)


def _halved(boxes: Array, axes: Array) -> Array:
    rows, halves = np.arange(len(boxes)), boxes[:, None].repeat(2, axis=1)
    halves[rows, 0, 1, axes] = halves[rows, 1, 0, axes] = boxes[rows, :, axes].mean(1)
    return halves.reshape(-1, *boxes.shape[1:])
