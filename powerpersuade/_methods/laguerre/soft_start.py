"""The first diagram: the paper's method in brief, on the chosen back end and device."""

import numpy as np
import torch

from ..._inputs import Array, to_numpy
from ..._kernels.choice import make_kernel, resolve_backend
from ..._numbers import EMPTY, NEGLIGIBLE
from ..._planes import means_of, voronoi_planes
from ..._priors.support import Grid
from ..._problem.landscape import Landscape
from ..._transport.entropic import Transport
from .moves import JITTER

STEPS = 16
RATE = 0.12
EPS_RANGE = 0.3, 0.05  # from where every cell has mass to where the cells have their shape
FRESH = 0.3
FRESH_SQUARE = 0.1


class _Adam:
    """Written out, because importing torch.optim's machinery takes longer than a whole solve."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.average = np.zeros(shape)
        self.square = np.zeros(shape)
        self.steps = 0

    def step(self, gradient: Array) -> Array:
        self.steps += 1
        self.average = (1 - FRESH) * self.average + FRESH * gradient
        self.square = (1 - FRESH_SQUARE) * self.square + FRESH_SQUARE * gradient**2
        size = np.sqrt(self.square / (1 - (1 - FRESH_SQUARE) ** self.steps))
        return RATE * self.average / (1 - (1 - FRESH) ** self.steps) / (size + NEGLIGIBLE)


def soft_start(landscape: Landscape, count: int, backend: str, rng: np.random.Generator) -> Array:
    """Planes after a few Adam steps on the soft objective, while ε falls."""
    objective = landscape.objective
    space = objective.space
    frame = objective.frame
    support = space.law.support
    if not isinstance(support, Grid) or (backend == "auto" and support.size > 2**18):
        support = space.law.nodes(2**14)
    auto = backend == "auto"
    backend = resolve_backend(backend, support, count, space.device)
    kernel = make_kernel(
        backend, support.shifted(frame.centre), space.device, torch.float64, auto=auto
    )
    sites = space.draw(count, rng) + JITTER * rng.normal(size=(count, space.dim))
    planes = voronoi_planes(sites)
    schedule = np.geomspace(*EPS_RANGE, STEPS)
    if backend == "keops":
        planes[:, -1] += _equal_mass_weights(landscape, sites, schedule[0])
    outward = torch.tensor(frame.planes_outward(np.eye(space.dim + 1)), device=space.device)
    adam = _Adam(planes.shape)
    for eps in schedule:
        landscape.clock.spend(2)
        variable = torch.tensor(planes, device=space.device, requires_grad=True)
        moments = kernel(variable @ outward / eps) @ outward.T
        plain = to_numpy(moments)
        plain[plain[:, -1] < EMPTY] = np.eye(space.dim + 1)[-1]
        tangents = objective.tangents(objective.domain.retract(means_of(plain)))[1]
        gain = (moments * torch.tensor(tangents, device=space.device)).sum()
        gradient = to_numpy(torch.autograd.grad(gain, variable)[0])
        planes = planes + adam.step(gradient)
    return planes


def _equal_mass_weights(landscape: Landscape, sites: Array, eps: float) -> Array:
    space = landscape.objective.space
    nodes = space.law.nodes(2**12)
    cloud = type(nodes)(space.frame.inward(nodes.states), nodes.masses)
    equal = np.full(len(sites), 1 / len(sites))
    transport = Transport(cloud, sites, space.device)
    return transport.fit(np.zeros(len(sites)), equal, eps, space.dim, sinkhorn=True)
