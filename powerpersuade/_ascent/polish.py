"""From rough planes to a local optimum: on exact cells, or on points by annealing."""

from abc import ABC, abstractmethod

import numpy as np

from .._geometry.cloud import CloudMeasure
from .._inputs import Array
from .._numbers import NEGLIGIBLE
from .._problem.landscape import Iterate, Landscape, better
from .bfgs import bfgs
from .lloyd_steps import lloyd_steps, transfer_points
from .newton import newton
from .newton_steps import MAX_UNKNOWNS

# Shares of the tolerance at which a climb ends. The gap falls like the root of the value's error.
SMOOTH_AIM = 1e-6
ROUGH_AIM = 1e-3
COOLING_AIM = 0.1
# How far behind its rival an iterate may be, and still get more work.
CLOSE = 1e-4
NEAR = 1e-3
WITHIN_REACH = 0.01
MORE_TO_COME = 0.02  # of the gain so far, from a Newton climb that has not converged
LEAST_SIZE = 0.1  # planes keep this size where their tangents coincide
LLOYD_WORK = 2e4
NEWTON_WORK = 2e3
OVERFIT = 0.3  # times unknowns over points: what a softmax gains by fitting stand-in points
CELL_ERROR_RATE = 0.75  # the mass of a cell on m evenly spread points is off by about m^−rate
BLURRED = 0.1
LEAST_START = 0.03
MIXING_EPS = 0.02  # with more, the means of two signals that share a cell would fall together
COLDEST = 1e-8
ENTROPY_AIM = 1e-5  # on atoms, the share of the entropy to which each stage is solved
FLAT = 1e-5  # of the largest curvature: what differences cannot tell from none
FEW_ATOMS = 2**14  # on so few, Lloyd's steps run to the end, and single points are moved
COOLING = 4  # ε falls by this factor from one stage to the next


class Polisher(ABC):
    blur = 0.0  # the narrowest boundary that the measure resolves

    def __init__(self, landscape: Landscape, tolerance: float) -> None:
        self.landscape = landscape
        self.tolerance = tolerance

    @abstractmethod
    def __call__(self, planes: Array, rival: float = -np.inf) -> Iterate | None:
        """A local optimum. Less effort goes into one that will not beat the `rival` value."""

    def aligned(self, planes: Array) -> Array:
        """The same cells, with planes of about the size and place of their tangents."""
        free = Landscape(self.landscape.measure, self.landscape.objective, self.landscape.clock)
        iterate = free.at(planes)
        if iterate is None or len(iterate) == 1:
            return planes
        centre, size = _centre_and_size(iterate.planes, iterate.masses)
        wanted_centre, wanted_size = _centre_and_size(iterate.tangents, iterate.masses)
        return wanted_centre + (planes - centre) * (max(wanted_size, LEAST_SIZE) / size)


class ExactPolisher(Polisher):
    def __call__(self, planes: Array, rival: float = -np.inf) -> Iterate | None:
        start = self.landscape.at(planes, curved=planes.size <= MAX_UNKNOWNS)
        if start is None:
            return None
        iterate, converged = newton(self.landscape, start, SMOOTH_AIM * self.tolerance, 30)
        to_come = MORE_TO_COME * (iterate.value - start.value)
        if not converged and iterate.value > rival - to_come - CLOSE:
            iterate, converged = newton(self.landscape, iterate, SMOOTH_AIM * self.tolerance, 40)
        if iterate.planes.size <= MAX_UNKNOWNS and not converged and iterate.value > rival - NEAR:
            iterate = bfgs(self.landscape, iterate, ROUGH_AIM * self.tolerance, 200)
        return iterate


class CloudPolisher(Polisher):
    """Newton on the softmax while ε falls. It keeps the partition unless randomising earns more.

    Points that stand for a continuous prior are not `atomic`: there ε stops falling before the
    cells can fit themselves to single points.
    """

    def __init__(
        self,
        landscape: Landscape,
        cloud: CloudMeasure,
        tolerance: float,
        *,
        atomic: bool,
        randomize: bool,
    ) -> None:
        super().__init__(landscape.on(cloud), tolerance)
        self.cloud = cloud
        self.atomic = atomic
        self.randomize = randomize
        if not atomic:
            self.blur = cloud.blur

    def __call__(self, planes: Array, rival: float = -np.inf) -> Iterate | None:
        hard = None
        if self.landscape.masses is None:
            hard, settled = self._lloyd(planes, rival)
            if hard is None or (settled and _is_convex(self.landscape, hard)):
                return hard
        return self._choose(hard, self._anneal(planes, rival))

    def refine(self, iterate: Iterate) -> Iterate | None:
        """Carry on with an iterate that was found on fewer points."""
        if iterate.eps:
            return self._choose(None, self._anneal(iterate.planes, eps=COOLING * iterate.eps))
        return self(iterate.planes)

    def mixing(self, planes: Array, rival: float) -> Iterate | None:
        """The best softmax from planes that have not fused."""
        return self._anneal(planes, rival, MIXING_EPS)

    def _choose(self, hard: Iterate | None, soft: Iterate | None) -> Iterate | None:
        if soft is None:
            return hard
        hard = better(hard, self._harden(soft))
        if self.randomize or hard is None:
            return better(hard, soft, self._margin(soft))
        return hard

    def _lloyd(self, planes: Array, rival: float) -> tuple[Iterate | None, bool]:
        start = self.landscape.at(planes)
        if start is None:
            return None, False
        small = self.atomic and self.cloud.size <= FEW_ATOMS
        tolerance = 0 if small else self.tolerance / 10
        steps = int(np.clip(LLOYD_WORK / self.cloud.cost(len(start)), 30, 300))
        iterate, settled = lloyd_steps(self.landscape, start, tolerance, steps)
        if small and settled and iterate.value > rival - WITHIN_REACH:
            iterate = transfer_points(self.landscape, self.cloud, iterate)
        return iterate, settled

    def _margin(self, soft: Iterate) -> float:
        """What randomising must gain. On stand-in points it gains a little by fitting them."""
        if self.atomic:
            return self.tolerance
        return self.tolerance + OVERFIT * soft.planes.size / self.cloud.size

    def _harden(self, soft: Iterate) -> Iterate | None:
        """The partition of the same planes. On stand-in points its masses may be a little off."""
        free = Landscape(self.cloud, self.landscape.objective, self.landscape.clock)
        hard = free.at(soft.planes)
        target = self.landscape.masses
        if hard is None or target is None:
            return hard
        slack = NEGLIGIBLE if self.atomic else 30 / self.cloud.size**CELL_ERROR_RATE
        if len(hard) == len(target) and np.abs(hard.masses - target).max() < slack:
            return hard
        return None

    def _anneal(self, planes: Array, rival: float = -np.inf, eps: float = 0.0) -> Iterate | None:
        if len(planes) == 1:
            return self.landscape.at(planes)
        eps = eps or self._first_eps(planes)
        kept: Iterate | None = None
        drift = None
        while eps > max(COLDEST, 100 * self.landscape.objective.noise):
            start = self._stage_start(planes, drift, eps)
            if start is None:
                break
            iterate = self._climb(start)
            drift = _drift(kept, iterate)
            gain = np.inf if kept is None else iterate.value - kept.value
            if gain > 0 or self.landscape.masses is not None:
                kept = iterate
            if self._cold(iterate, gain, rival):
                break
            planes = iterate.planes
            eps /= COOLING
        return kept

    def _first_eps(self, planes: Array) -> float:
        margin = np.quantile(self.cloud.margins(planes), BLURRED)
        return float(np.clip(margin, LEAST_START / len(planes) ** 2, LEAST_SIZE))

    def _stage_start(self, planes: Array, drift: Array | None, eps: float) -> Iterate | None:
        """The last stage's planes at this ε, moved on by `drift` if that is better."""
        curved = planes.size <= MAX_UNKNOWNS
        start = self.landscape.at(planes, eps, curved=curved)
        if drift is None:
            return start
        guess = self.landscape.at(planes + drift, eps, curved=curved)
        if guess is not None and (start is None or guess.merit > start.merit):
            return guess
        return start

    def _climb(self, start: Iterate) -> Iterate:
        entropy_aim = ENTROPY_AIM if self.atomic else ROUGH_AIM
        tolerance = max(ROUGH_AIM * self.tolerance, entropy_aim * start.split.entropy)
        steps = int(np.clip(NEWTON_WORK / self.cloud.cost(len(start)), 6, 25))
        iterate, converged = newton(self.landscape, start, tolerance, steps)
        if not converged and self.cloud.cost(len(iterate)) < 3 and iterate.planes.size <= 200:
            iterate = bfgs(self.landscape, iterate, 10 * tolerance, 60)
        return iterate

    def _cold(self, iterate: Iterate, gain: float, rival: float) -> bool:
        """Whether a smaller ε has nothing more to give."""
        entropy = iterate.split.entropy  # about the most that is left to gain
        if iterate.value + 2 * entropy < rival or len(iterate) == 1:
            return True
        if not self.atomic and entropy / iterate.eps * self.cloud.size < 8 * iterate.planes.size:
            return True
        return entropy < COOLING_AIM * self.tolerance or (
            gain < COOLING_AIM * self.tolerance and entropy < CLOSE
        )


def _centre_and_size(planes: Array, masses: Array) -> tuple[Array, float]:
    """The mean plane, and the root mean square distance from it."""
    centre = masses @ planes
    return centre, np.sqrt(masses @ np.square(planes - centre).sum(1))


def _drift(warmer: Iterate | None, colder: Iterate) -> Array | None:
    """How far the planes will move in the next stage, since θ is nearly affine in ε."""
    if warmer is None or len(warmer) != len(colder):
        return None
    return (colder.planes - warmer.planes) / COOLING


def _is_convex(landscape: Landscape, iterate: Iterate) -> bool:
    """Whether Φ curves up at every mean, so that blurring the cells could only lose."""
    curvatures = landscape.objective.second_order(iterate.means)[2]
    sizes = np.linalg.eigvalsh(curvatures)
    return bool(sizes.min() > -FLAT * np.abs(sizes).max() - FLAT / 100)
