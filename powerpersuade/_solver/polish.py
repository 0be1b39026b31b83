"""From rough planes to a local optimum: on exact cells, or on points by annealing."""

from abc import ABC, abstractmethod

import numpy as np

from .._geometry.cloud import CloudMeasure
from .._inputs import Array
from .bfgs import bfgs
from .lloyd_steps import lloyd_steps, transfer_points
from .newton import MAX_UNKNOWNS, newton
from .policy import Landscape, Policy, better


class Polisher(ABC):
    blur = 0.0  # the narrowest boundary that the measure resolves

    def __init__(self, land: Landscape, tolerance: float) -> None:
        self.land, self.tolerance = land, tolerance

    @abstractmethod
    def __call__(self, planes: Array, rival: float = -np.inf) -> Policy | None:
        """A local optimum. Less effort goes into one that will not beat the `rival` value."""

    def aligned(self, planes: Array) -> Array:
        """The same cells, with planes of about the size and place of their tangents."""
        free = Landscape(self.land.measure, self.land.objective, self.land.clock)
        policy = free.policy(planes)
        if policy is None or len(policy) == 1:
            return planes
        own, wanted = policy.masses @ policy.planes, policy.masses @ policy.tangents
        sizes = [
            np.sqrt(policy.masses @ np.square(part - centre).sum(1))
            for part, centre in ((policy.planes, own), (policy.tangents, wanted))
        ]
        return wanted + (planes - own) * (max(sizes[1], 0.1) / sizes[0])


class ExactPolisher(Polisher):
    def __call__(self, planes: Array, rival: float = -np.inf) -> Policy | None:
        start = self.land.policy(planes, curved=planes.size <= MAX_UNKNOWNS)
        if start is None:
            return None
        policy, converged = newton(self.land, start, 1e-6 * self.tolerance, 30)
        if not converged and policy.value > rival - 0.02 * (policy.value - start.value) - 1e-4:
            policy, converged = newton(self.land, policy, 1e-6 * self.tolerance, 40)
        if policy.planes.size <= MAX_UNKNOWNS and not converged and policy.value > rival - 1e-3:
            policy = bfgs(self.land, policy, 1e-3 * self.tolerance, 200)
        return policy


class CloudPolisher(Polisher):
    """Newton on the softmax while ε falls. It keeps the partition unless randomising earns more.

    Points that stand for a continuous prior are not `atomic`: there ε stops falling before the
    cells can fit themselves to single points.
    """

    def __init__(
        self,
        land: Landscape,
        cloud: CloudMeasure,
        tolerance: float,
        *,
        atomic: bool,
        randomize: bool,
    ) -> None:
        super().__init__(land.on(cloud), tolerance)
        self.cloud, self.atomic, self.randomize = cloud, atomic, randomize
        self.blur = 0.0 if atomic else cloud.blur

    def __call__(self, planes: Array, rival: float = -np.inf) -> Policy | None:
        hard = None
        if self.land.masses is None:
            hard, settled = self._lloyd(planes, rival)
            if hard is None or (settled and _is_convex(self.land, hard)):
                return hard
        return self._choose(hard, self._anneal(planes, rival))

    def refine(self, policy: Policy) -> Policy | None:
        """Carry on with a policy that was found on fewer points."""
        if policy.eps:
            return self._choose(None, self._anneal(policy.planes, eps=4 * policy.eps))
        return self(policy.planes)

    def _choose(self, hard: Policy | None, soft: Policy | None) -> Policy | None:
        if soft is None:
            return hard
        hard = better(hard, self._harden(soft))
        return better(hard, soft, self._margin(soft)) if self.randomize or hard is None else hard

    def _lloyd(self, planes: Array, rival: float) -> tuple[Policy | None, bool]:
        start = self.land.policy(planes)
        if start is None:
            return None, False
        small = self.atomic and self.cloud.size <= 2**14
        policy, settled = lloyd_steps(
            self.land,
            start,
            0 if small else self.tolerance / 10,
            int(np.clip(2e4 / self.cloud.cost(len(start)), 30, 300)),
        )
        if small and settled and policy.value > rival - 0.01:
            policy = transfer_points(self.land, self.cloud, policy)
        return policy, settled

    def _margin(self, soft: Policy) -> float:
        """What randomising must gain. On stand-in points it gains a little by fitting them."""
        return self.tolerance + (0 if self.atomic else 0.3 * soft.planes.size / self.cloud.size)

    def _harden(self, soft: Policy) -> Policy | None:
        """The partition of the same planes. On stand-in points its masses may be a little off."""
        free = Landscape(self.cloud, self.land.objective, self.land.clock)
        hard, target = free.policy(soft.planes), self.land.masses
        if hard is None or target is None:
            return hard
        slack = 1e-9 if self.atomic else 30 / self.cloud.size**0.75
        return (
            hard
            if len(hard) == len(target) and np.abs(hard.masses - target).max() < slack
            else None
        )

    def _anneal(self, planes: Array, rival: float = -np.inf, eps: float = 0.0) -> Policy | None:
        if len(planes) == 1:
            return self.land.policy(planes)
        eps = eps or float(
            np.clip(np.quantile(self.cloud.margins(planes), 0.1), 0.03 / len(planes) ** 2, 0.1)
        )
        last: Policy | None = None
        drift = None
        while eps > max(1e-8, 100 * self.land.objective.noise):
            start = self.land.policy(planes, eps, curved=planes.size <= MAX_UNKNOWNS)
            if drift is not None:  # θ is nearly affine in ε
                guess = self.land.policy(planes + drift, eps, curved=planes.size <= MAX_UNKNOWNS)
                start = guess if guess and (start is None or guess.merit > start.merit) else start
            if start is None:
                break
            policy = self._climb(start)
            drift = (policy.planes - last.planes) / 4 if last and len(last) == len(policy) else None
            gain = np.inf if last is None else policy.value - last.value
            if gain > 0 or self.land.masses is not None:
                last = policy
            if self._cold(policy, gain, rival):
                break
            planes, eps = policy.planes, eps / 4
        return last

    def _climb(self, start: Policy) -> Policy:
        tolerance = max(
            1e-3 * self.tolerance, (1e-5 if self.atomic else 1e-3) * start.split.entropy
        )
        steps = int(np.clip(2e3 / self.cloud.cost(len(start)), 6, 25))
        policy, converged = newton(self.land, start, tolerance, steps)
        if not converged and self.cloud.cost(len(policy)) < 3 and policy.planes.size <= 200:
            policy = bfgs(self.land, policy, 10 * tolerance, 60)
        return policy

    def _cold(self, policy: Policy, gain: float, rival: float) -> bool:
        """Whether a smaller ε has nothing more to give."""
        entropy = policy.split.entropy  # about the most that is left to gain
        if policy.value + 2 * entropy < rival or len(policy) == 1:
            return True
        if not self.atomic and entropy / policy.eps * self.cloud.size < 8 * policy.planes.size:
            return True
        return entropy < 0.1 * self.tolerance or (gain < 0.1 * self.tolerance and entropy < 1e-4)


def _is_convex(land: Landscape, policy: Policy) -> bool:
    """Whether Φ curves up at every mean, so that blurring the cells could only lose."""
    curvatures = land.objective.second_order(policy.means)[2]
    sizes = np.linalg.eigvalsh(curvatures)
    return bool(sizes.min() > -1e-5 * np.abs(sizes).max() - 1e-7)
