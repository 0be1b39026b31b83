"""From a plan to signals: thin pools in the place of a revealed stretch, and their planes."""

import numpy as np

from ..._geometry.strip import Strip
from ..._inputs import Array
from ..._numbers import NEGLIGIBLE, TINY
from ..._planes import lift
from ..._solution import regions
from ..._solution.policies.factors import Factor, Line, thinned
from ..._solution.policies.table import NEVER
from ..._transport.matching import matching_planes
from .plans import BI_POOL, POOL, REVEAL, Plan, Planner

FEW_ATOMS = 256  # so few revealed atoms each get a signal, whatever it earns
BLUR = 1e-6  # the width of a boundary between bars, where bi-pools need a softmax
STEEPEST = 1e9  # rise in a logit's slope at a cut: any more and rounding would move the cut
SPACING_ROUNDS = 6
WIDE_POOL = 0.2  # a pool with this mass cannot pass for revealing
HALVING = 8  # a half loses so many times less, so no pool that loses less than that is worse
WORDS = {POOL: regions.POOL, REVEAL: regions.REVEAL, BI_POOL: regions.BI_POOL}


def with_stand_ins(planner: Planner, plan: Plan, loss: float, most: int) -> Plan:
    """Thin pools for each revealed stretch: the fewest that lose at most `loss`, up to `most`."""
    if not (plan.kinds == REVEAL).any():
        return plan
    stand_ins = _StandIns(planner, plan, loss, most)
    cuts = stand_ins.cuts()
    owners = _owners(plan, cuts)
    kinds = np.where(plan.kinds == REVEAL, POOL, plan.kinds)[owners]
    return Plan(cuts, kinds, plan.pairs[owners], plan.value - float(stand_ins.losses(cuts).sum()))


class _StandIns:
    """Where to cut the revealed stretches of a plan."""

    def __init__(self, planner: Planner, plan: Plan, loss: float, most: int) -> None:
        self.planner = planner
        self.plan = plan
        self.loss = loss
        self.reveals = plan.kinds == REVEAL
        self.spans = np.column_stack([plan.cuts[:-1], plan.cuts[1:]])[self.reveals]
        self.room = max(most - plan.signals, 0)  # for new cuts

    def cuts(self) -> Array:
        """The plan's own cuts and the new ones."""
        starts, ends = self.spans.T
        if self.planner.strip.atomic:
            atoms = (np.ceil(ends) - np.floor(starts)).sum()
            if atoms <= min(self.room + len(self.spans), FEW_ATOMS):
                return self._cut_at(np.concatenate(list(map(np.arange, np.ceil(starts), ends))))
        cuts = self._cut_at(np.linspace(starts, ends, 9).ravel())
        first = cuts
        for _ in range(SPACING_ROUNDS):
            cuts = self._respaced(cuts)
        cuts = self._refined(cuts)
        lost = self.losses(cuts).sum()
        if self.planner.strip.atomic and lost > self.loss and len(first) <= len(cuts):
            # A pool of one atom loses nothing, so where there are many, respacing goes astray.
            halved = self._refined(first)
            return halved if self.losses(halved).sum() < lost else cuts
        return cuts

    def losses(self, cuts: Array) -> Array:
        """What pooling loses between each two cuts, where the plan reveals."""
        starts, ends = cuts[:-1], cuts[1:]
        lost = self.planner.revealing(starts, ends) - self.planner.pooling(starts, ends)
        return lost.clip(0) * self.reveals[_owners(self.plan, cuts)]

    def _cut_at(self, places: Array) -> Array:
        """The plan's cuts, and those of the places that lie in a revealed stretch."""
        if self.planner.strip.atomic:
            places = places.round()
        stretches = np.searchsorted(self.plan.cuts[1:-1], places, side="right")
        return np.union1d(self.plan.cuts, places[self.reveals[stretches]])

    def _respaced(self, cuts: Array) -> Array:
        """A pool of width h loses about h³, so give each pool an equal cube root of the loss."""
        below = np.append(0, np.cbrt(self.losses(cuts)).cumsum())
        ends = np.interp(self.spans, cuts, below)
        count = min(np.sqrt(below[-1] ** 3 / self.loss), self.room)
        counts = (np.diff(ends)[:, 0] * count / (below[-1] + TINY)).astype(int) + 1
        levels = [
            np.linspace(low, high, pools + 1)[1:-1]
            for (low, high), pools in zip(ends, counts, strict=True)
        ]
        return self._cut_at(np.interp(np.concatenate(levels), below, cuts))

    def _refined(self, cuts: Array) -> Array:
        """Halve the worst pools, while the loss is too large and there is room."""
        while True:
            lost = self.losses(cuts)
            spare = self.room - (len(cuts) - len(self.plan.cuts))
            if not lost.sum() > self.loss or spare <= 0:
                return cuts
            order = np.argsort(-lost)
            needed = 1 + np.searchsorted(lost[order].cumsum() / 2, lost.sum() - self.loss)
            worst = order[: min(spare, needed, np.count_nonzero(lost > lost.max() / HALVING))]
            finer = self._cut_at(np.append(cuts, (cuts[worst] + cuts[worst + 1]) / 2))
            if len(finer) <= len(cuts):
                return cuts
            cuts = finer


def _owners(plan: Plan, cuts: Array) -> Array:
    """The stretch of the plan that holds each stretch between these finer cuts."""
    return np.searchsorted(plan.cuts, cuts[:-1], side="right") - 1


def are_thin(strip: Strip, plan: Plan, shape: Plan) -> bool:
    """Whether a plan's pools are many and light enough to be told as the stretches they reveal."""
    masses = strip.between(plan.cuts[:-1], plan.cuts[1:])[0]
    owners = _owners(shape, plan.cuts)
    stand_in = (shape.kinds[owners] == REVEAL) & (plan.kinds == POOL)
    are_several = np.bincount(owners)[owners[stand_in]] > 1
    return bool((are_several & (masses[stand_in] < WIDE_POOL)).all())


def factor_of(strip: Strip, axis: Array, plan: Plan, shape: Plan) -> Factor:
    """`shape` is the plan that this one stands in for."""
    logits, soft, told = _logits(strip, plan)
    return Factor(axis, logits, float(soft), told, _stretches(strip, shape))


def _logits(strip: Strip, plan: Plan) -> tuple[Array, bool, Array]:
    """Each signal's plane for ε = 1, whether the softmax is needed, and which signals reveal."""
    inner = plan.cuts[1:-1]
    states = (strip.state(inner, -1) + strip.state(inner)) / 2
    splits = strip.atomic & (inner != inner.round())  # cuts through an atom
    # The logits of each stretch's signals, against the stretch's own plane.
    own = [np.zeros((1, 2))] * len(plan.kinds)
    for stretch in np.flatnonzero(plan.kinds == BI_POOL):
        own[stretch] = _shared(strip, plan, int(stretch))
    # At each cut, that plane jumps and its slope rises.
    jumps = _levelling_jumps(plan, own, states)
    jumps[splits] += log_odds(plan.cuts, splits)
    rises = _rises(strip, plan.cuts) + 2 * max(np.abs(part[:, 0]).max() for part in own)
    planes = np.vstack([np.zeros(2), np.column_stack([rises, jumps - rises * states])]).cumsum(0)
    planes -= planes[np.searchsorted(inner, strip.place_of_mass(np.array(0.5)))]
    logits = np.concatenate([plane + part for plane, part in zip(planes, own, strict=True)])
    reveals = np.repeat(plan.kinds == REVEAL, [len(part) for part in own])
    return logits, bool(splits.any() or len(logits) > len(own)), reveals


def _levelling_jumps(plan: Plan, own: list[Array], states: Array) -> Array:
    """At each inner cut, the jump that makes the two stretches equally likely at its state."""
    jumps = np.zeros(len(states))
    for k in np.flatnonzero((plan.kinds[:-1] == BI_POOL) | (plan.kinds[1:] == BI_POOL)):
        left, right = (np.logaddexp.reduce(own[j] @ [states[k], 1]) for j in (k, k + 1))
        jumps[k] = left - right
    return jumps


def log_odds(cuts: Array, splits: Array) -> Array:
    """Of the upper stretch against the lower, in each atom that an inner cut splits."""
    places = cuts[1:-1][splits]
    atoms = np.floor(places)
    lower = places - np.maximum(cuts[:-2][splits], atoms)
    upper = np.minimum(cuts[2:][splits], atoms + 1) - places
    return np.log(upper / lower)


def _rises(strip: Strip, cuts: Array) -> Array:
    """The rise in slope at each inner cut that keeps the stretches on its two sides apart."""
    if strip.atomic:
        return np.minimum(-2 * NEVER / strip.clearances(cuts[1:-1]), STEEPEST)
    widths = strip.state(cuts[1:], -1) - strip.state(cuts[:-1])
    return 1 / np.clip(np.minimum(widths[1:], widths[:-1]) / 100, NEGLIGIBLE, BLUR)


def _shared(strip: Strip, plan: Plan, stretch: int) -> Array:
    """The logits of the two signals of a bi-pool."""
    states, masses = (part.ravel() for part in strip.nodes(*plan.cuts[stretch : stretch + 2]))
    low, high = plan.pairs[stretch]
    masses = masses / masses.sum()
    scaled = (states - low) / (high - low)
    upper = masses @ scaled
    target = np.array([[0, 1 - upper], [upper, upper]])
    logits = np.zeros((2, 2))
    for line in thinned(Line(scaled, masses)), Line(scaled, masses):  # the first is a quick guess
        logits = matching_planes(lift(line.states[:, None]), line.masses, target, logits)
    slopes, offsets = logits.T
    return np.column_stack([slopes / (high - low), offsets - slopes * low / (high - low)])


def _stretches(strip: Strip, plan: Plan) -> list[regions.Stretch]:
    masses, means = strip.between(plan.cuts[:-1], plan.cuts[1:])
    lows, highs = strip.state(plan.cuts[:-1]), strip.state(plan.cuts[1:], -1)
    stretches: list[regions.Stretch] = []
    for kind, pair, mass, mean, low, high in zip(
        plan.kinds, plan.pairs, masses, means, lows, highs, strict=True
    ):
        word = regions.REVEAL if low == high else WORDS[kind]
        if stretches and word == stretches[-1].kind == regions.REVEAL:  # they join up
            before = stretches.pop()
            low = before.low
            mass = mass + before.mass
        posteriors = tuple(pair) if kind == BI_POOL else (mean,)
        stretches.append(regions.Stretch(word, float(mass), low, high, posteriors))
    return stretches
