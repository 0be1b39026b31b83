"""From a plan to signals: thin pools in the place of a revealed stretch, and their planes."""

import numpy as np

from ..._geometry.strip import Strip
from ..._inputs import Array
from ..._numbers import NEGLIGIBLE, TINY
from ..._planes import lift
from ..._solution import regions
from ..._solution.policies.table import NEVER
from ..._transport.matching import matching_planes
from .plans import BI_POOL, POOL, REVEAL, Plan, Planner

FEW_ATOMS = 256  # so few revealed atoms each get a signal, whatever it earns
BLUR = 1e-6  # the width of a boundary between bars, where bi-pools need a softmax
WORDS = {POOL: regions.POOL, REVEAL: regions.REVEAL, BI_POOL: regions.BI_POOL}


def with_stand_ins(planner: Planner, plan: Plan, loss: float, most: int) -> Plan:
    """Thin pools for each revealed stretch: the fewest that lose at most `loss`, up to `most`.

    A pool of width h loses about h³, so the cuts are spaced to give each an equal cube root.
    """
    told, atomic = plan.kinds == REVEAL, planner.strip.atomic
    if not told.any():
        return plan
    spans = np.column_stack([plan.cuts[:-1], plan.cuts[1:]])[told]
    room = max(most - plan.signals + len(spans), len(spans))

    def losses(cuts: Array) -> Array:
        lost = planner.revealing(cuts[:-1], cuts[1:]) - planner.pooling(cuts[:-1], cuts[1:])
        return lost.clip(0) * told[np.searchsorted(plan.cuts, cuts[:-1], side="right") - 1]

    def among(places: Array) -> Array:
        places = places.round() if atomic else places
        return np.union1d(
            plan.cuts, places[told[np.searchsorted(plan.cuts[1:-1], places, side="right")]]
        )

    if atomic and (np.ceil(spans[:, 1]) - np.floor(spans[:, 0])).sum() <= min(room, FEW_ATOMS):
        cuts = among(np.concatenate([np.arange(np.ceil(a), b) for a, b in spans]))
    else:
        cuts = among(np.linspace(spans[:, 0], spans[:, 1], 9).ravel())
        for _ in range(6):
            lost = losses(cuts)
            below = np.append(0, np.cbrt(lost).cumsum())
            ends = np.interp(spans, cuts, below)
            count = min(np.sqrt(below[-1] ** 3 / loss), room - len(spans))
            counts = (np.diff(ends)[:, 0] * count / (below[-1] + TINY)).astype(int) + 1
            levels = np.concatenate(
                [
                    np.linspace(end[0], end[1], n + 1)[1:-1]
                    for end, n in zip(ends, counts, strict=True)
                ]
            )
            cuts = among(np.interp(levels, below, cuts))
        while (lost := losses(cuts)).sum() > loss and (
            spare := room - len(spans) - len(cuts) + len(plan.cuts)
        ) > 0:
            order = np.argsort(-lost)
            worst = order[
                : min(spare, 1 + np.searchsorted(lost[order].cumsum() / 2, lost.sum() - loss))
            ]
            finer = among(np.append(cuts, (cuts[worst] + cuts[worst + 1]) / 2))
            if len(finer) <= len(cuts):
                break
            cuts = finer
    owners = np.searchsorted(plan.cuts, cuts[:-1], side="right") - 1
    kinds = np.where(told, POOL, plan.kinds)[owners]
    return Plan(cuts, kinds, plan.pairs[owners], plan.value - float(losses(cuts).sum()))


def logits_of(strip: Strip, plan: Plan) -> tuple[Array, bool, Array]:
    """Each signal's plane for ε = 1, whether the softmax is needed, and which signals reveal."""
    cuts, inner = plan.cuts, plan.cuts[1:-1]
    before, after = strip.state(inner, -1), strip.state(inner)
    split = strip.atomic & (inner != inner.round())
    at = (before + after) / 2
    # Logits of each stretch's signals against its own plane, and their total at its two ends.
    own = [
        _shared(strip, plan, k) if kind == BI_POOL else np.zeros((1, 2))
        for k, kind in enumerate(plan.kinds)
    ]
    jumps = np.zeros(len(inner))
    for k in np.flatnonzero((plan.kinds[:-1] == BI_POOL) | (plan.kinds[1:] == BI_POOL)):
        left, right = (np.logaddexp.reduce(own[j] @ [at[k], 1]) for j in (k, k + 1))
        jumps[k] = left - right
    cell = np.floor(inner[split])
    lower, upper = (
        inner[split] - np.maximum(cuts[:-2][split], cell),
        np.minimum(cuts[2:][split], cell + 1) - inner[split],
    )
    jumps[split] += np.log(upper / lower)
    if strip.atomic:
        gaps = np.diff(strip.left, prepend=-np.inf, append=np.inf)
        clear = np.minimum(gaps[np.floor(inner).astype(int)], gaps[np.ceil(inner).astype(int)])
        rises = np.minimum(-2 * NEVER / clear, 1 / NEGLIGIBLE)
    else:
        widths = strip.state(cuts[1:], -1) - strip.state(cuts[:-1])
        rises = 1 / np.clip(np.minimum(widths[1:], widths[:-1]) / 100, NEGLIGIBLE, BLUR)
    rises = rises + 2 * max(np.abs(part[:, 0]).max() for part in own)
    steps = np.vstack([np.zeros(2), np.column_stack([rises, jumps - rises * at])]).cumsum(0)
    steps -= steps[np.searchsorted(inner, strip.place_of_mass(np.array(0.5)))]
    logits = np.concatenate([step + part for step, part in zip(steps, own, strict=True)])
    told = np.repeat(plan.kinds == REVEAL, [len(part) for part in own])
    return logits, bool(split.any() or len(logits) > len(own)), told


def _shared(strip: Strip, plan: Plan, stretch: int) -> Array:
    """The logits of the two signals of a bi-pool."""
    states, masses = (part.ravel() for part in strip.nodes(*plan.cuts[stretch : stretch + 2]))
    low, high = plan.pairs[stretch]
    masses, scaled = masses / masses.sum(), (states - low) / (high - low)
    upper = masses @ scaled
    target = np.array([[0, 1 - upper], [upper, upper]])
    slopes, offsets = matching_planes(lift(scaled[:, None]), masses, target, np.zeros((2, 2))).T
    return np.column_stack([slopes / (high - low), offsets - slopes * low / (high - low)])


def stretches_of(strip: Strip, plan: Plan) -> list[regions.Stretch]:
    masses, means = strip.between(plan.cuts[:-1], plan.cuts[1:])
    lows, highs = strip.state(plan.cuts[:-1]), strip.state(plan.cuts[1:], -1)
    found: list[regions.Stretch] = []
    for kind, pair, mass, mean, low, high in zip(
        plan.kinds, plan.pairs, masses, means, lows, highs, strict=True
    ):
        word = regions.REVEAL if low == high else WORDS[kind]
        if found and word == found[-1].kind == regions.REVEAL:
            low, mass = found[-1].low, mass + found.pop().mass
        told = tuple(pair) if kind == BI_POOL else (mean,)
        found.append(regions.Stretch(word, float(mass), low, high, told))
    return found
