"""From rough planes to a local optimum: on exact cells, or on points by annealing."""

from abc import ABC, abstractmethod

import numpy as np

from .._geometry.cloud import CloudMeasure
from .._inputs import Array
from .._numbers import NEGLIGIBLE
from .._problem.landscape import Iterate, Landscape, better
from .bfgs import bfgs
from .lloyd_steps import lloyd_steps, transfer_points
from .newton import MAX_UNKNOWNS, newton

# Shares of the tolerance at which a climb ends. The gap falls like the root of the value's error.
SMOOTH_AIM, ROUGH_AIM, COOLING_AIM = 1e-6, 1e-3, 0.1
# How far behind its rival a policy may be, and still get more work.
CLOSE, NEAR, WITHIN_REACH = 1e-4, 1e-3, 0.01
MORE_TO_COME = 0.02  # of the gain so far, from a Newton climb that has not converged
LEAST_SIZE = 0.1  # planes keep this size where their tangents coincide
LLOYD_WORK, NEWTON_WORK = 2e4, 2e3  # rough milliseconds for one climb on points
OVERFIT = 0.3  # times unknowns over points: what a softmax gains by fitting stand-in points
CELL_ERROR_RATE = 0.75  # the mass of a cell on m evenly spread points is off by about m^−rate
BLURRED, LEAST_START, COLDEST = 0.1, 0.03, 1e-8  # ε first blurs a tenth of the points; its floors
ENTROPY_AIM = 1e-5  # on atoms, the share of the entropy to which each stage is solved
FLAT = 1e-5  # of the largest curvature: what differences cannot tell from none


class Polisher(ABC):
    blur = 0.0  # the narrowest boundary that the measure resolves

    def __init__(self, landscape: Landscape, tolerance: float) -> None:
        self.landscape, self.tolerance = landscape, tolerance

    @abstractmethod
    def __call__(self, planes: Array, rival: float = -np.inf) -> Iterate | None:
        """A local optimum. Less effort goes into one that will not beat the `rival` value."""

    def aligned(self, planes: Array) -> Array:
        """The same cells, with planes of about the size and place of their tangents."""
        free = Landscape(self.landscape.measure, self.landscape.objective, self.landscape.clock)
        policy = free.at(planes)
        if policy is None or len(policy) == 1:
            return planes
        own, wanted = policy.masses @ policy.planes, policy.masses @ policy.tangents
        sizes = [
            np.sqrt(policy.masses @ np.square(part - centre).sum(1))
            for part, centre in ((policy.planes, own), (policy.tangents, wanted))
        ]
        return wanted + (planes - own) * (max(sizes[1], LEAST_SIZE) / sizes[0])


class ExactPolisher(Polisher):
    def __call__(self, planes: Array, rival: float = -np.inf) -> Iterate | None:
        start = self.landscape.at(planes, curved=planes.size <= MAX_UNKNOWNS)
        if start is None:
            return None
        policy, converged = newton(self.landscape, start, SMOOTH_AIM * self.tolerance, 30)
        if (
            not converged
            and policy.value > rival - MORE_TO_COME * (policy.value - start.value) - CLOSE
        ):
            policy, converged = newton(self.landscape, policy, SMOOTH_AIM * self.tolerance, 40)
        if policy.planes.size <= MAX_UNKNOWNS and not converged and policy.value > rival - NEAR:
            policy = bfgs(self.landscape, policy, ROUGH_AIM * self.tolerance, 200)
        return policy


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
        self.cloud, self.atomic, self.randomize = cloud, atomic, randomize
        self.blur = 0.0 if atomic else cloud.blur

    def __call__(self, planes: Array, rival: float = -np.inf) -> Iterate | None:
        hard = None
        if self.landscape.masses is None:
            hard, settled = self._lloyd(planes, rival)
            if hard is None or (settled and _is_convex(self.landscape, hard)):
                return hard
        return self._choose(hard, self._anneal(planes, rival))

    def refine(self, policy: Iterate) -> Iterate | None:
        """Carry on with a policy that was found on fewer points."""
        if policy.eps:
            return self._choose(None, self._anneal(policy.planes, eps=4 * policy.eps))
        return self(policy.planes)

    def _choose(self, hard: Iterate | None, soft: Iterate | None) -> Iterate | None:
        if soft is None:
            return hard
        hard = better(hard, self._harden(soft))
        return better(hard, soft, self._margin(soft)) if self.randomize or hard is None else hard

    def _lloyd(self, planes: Array, rival: float) -> tuple[Iterate | None, bool]:
        start = self.landscape.at(planes)
        if start is None:
            return None, False
        small = self.atomic and self.cloud.size <= 2**14
        policy, settled = lloyd_steps(
            self.landscape,
            start,
            0 if small else self.tolerance / 10,
            int(np.clip(LLOYD_WORK / self.cloud.cost(len(start)), 30, 300)),
        )
        if small and settled and policy.value > rival - WITHIN_REACH:
            policy = transfer_points(self.landscape, self.cloud, policy)
        return policy, settled

    def _margin(self, soft: Iterate) -> float:
        """What randomising must gain. On stand-in points it gains a little by fitting them."""
        return self.tolerance + (0 if self.atomic else OVERFIT * soft.planes.size / self.cloud.size)

    def _harden(self, soft: Iterate) -> Iterate | None:
        """The partition of the same planes. On stand-in points its masses may be a little off."""
        free = Landscape(self.cloud, self.landscape.objective, self.landscape.clock)
        hard, target = free.at(soft.planes), self.landscape.masses
        if hard is None or target is None:
            return hard
        slack = NEGLIGIBLE if self.atomic else 30 / self.cloud.size**CELL_ERROR_RATE
        return (
            hard
            if len(hard) == len(target) and np.abs(hard.masses - target).max() < slack
            else None
        )

    def _anneal(self, planes: Array, rival: float = -np.inf, eps: float = 0.0) -> Iterate | None:
        if len(planes) == 1:
            return self.landscape.at(planes)
        eps = eps or float(
            np.clip(
                np.quantile(self.cloud.margins(planes), BLURRED),
                LEAST_START / len(planes) ** 2,
                LEAST_SIZE,
            )
        )
        last: Iterate | None = None
        drift = None
        while eps > max(COLDEST, 100 * self.landscape.objective.noise):
            start = self.landscape.at(planes, eps, curved=planes.size <= MAX_UNKNOWNS)
            if drift is not None:  # θ is nearly affine in ε
                guess = self.landscape.at(planes + drift, eps, curved=planes.size <= MAX_UNKNOWNS)
                start = guess if guess and (start is None or guess.merit > start.merit) else start
            if start is None:
                break
            policy = self._climb(start)
            drift = (policy.planes - last.planes) / 4 if last and len(last) == len(policy) else None
            gain = np.inf if last is None else policy.value - last.value
            if gain > 0 or self.landscape.masses is not None:
                last = policy
            if self._cold(policy, gain, rival):
                break
            planes, eps = policy.planes, eps / 4
        return last

    def _climb(self, start: Iterate) -> Iterate:
        tolerance = max(
            ROUGH_AIM * self.tolerance,
            (ENTROPY_AIM if self.atomic else ROUGH_AIM) * start.split.entropy,
        )
        steps = int(np.clip(NEWTON_WORK / self.cloud.cost(len(start)), 6, 25))
        policy, converged = newton(self.landscape, start, tolerance, steps)
        if not converged and self.cloud.cost(len(policy)) < 3 and policy.planes.size <= 200:
            policy = bfgs(self.landscape, policy, 10 * tolerance, 60)
        return policy

    def _cold(self, policy: Iterate, gain: float, rival: float) -> bool:
        """Whether a smaller ε has nothing more to give."""
        entropy = policy.split.entropy  # about the most that is left to gain
        if policy.value + 2 * entropy < rival or len(policy) == 1:
            return True
        if not self.atomic and entropy / policy.eps * self.cloud.size < 8 * policy.planes.size:
            return True
        return entropy < COOLING_AIM * self.tolerance or (
            gain < COOLING_AIM * self.tolerance and entropy < CLOSE
        )


def _is_convex(landscape: Landscape, policy: Iterate) -> bool:
    """Whether Φ curves up at every mean, so that blurring the cells could only lose."""
    curvatures = landscape.objective.second_order(policy.means)[2]
    sizes = np.linalg.eigvalsh(curvatures)
    return bool(sizes.min() > -FLAT * np.abs(sizes).max() - FLAT / 100)
