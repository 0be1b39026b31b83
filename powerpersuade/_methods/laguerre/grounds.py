"""What cells are refined on: the prior's own cells, a histogram in their place, or points."""

from typing import NamedTuple

from ..._geometry.kernel_cloud import KernelMeasure
from ..._geometry.measure import Measure
from ..._geometry.pixels import PixelMeasure
from ..._geometry.space import Space
from ..._priors.support import Cloud
from ..._problem.problem import Problem

KERNEL_POINTS = 2**16
BINNED_POINTS = 2**20  # of a prior in two dimensions, for its histogram
LEAST_BINNED = 2**15  # fewer atoms make too rough a histogram


class Ground(NamedTuple):
    measure: Measure
    keeps_softmax: bool = False  # whether soft cells are the policy, and not just a way to find one

    @property
    def is_soft(self) -> bool:
        return isinstance(self.measure, KernelMeasure)


def for_partitions(problem: Problem) -> Ground:
    """On a small table, the atoms on a boundary are worth splitting all the same."""
    space = problem.space
    if space.exact:
        return Ground(space.exact)
    atoms = space.law.support.size if space.atomic else float("inf")
    may_bin = space.dim == 2 and atoms >= LEAST_BINNED
    if may_bin and (histogram := PixelMeasure.of_points(_points(space, BINNED_POINTS))):
        return Ground(histogram)
    return Ground(_kernel(problem), problem.randomize and atoms <= KERNEL_POINTS)


def for_randomising(problem: Problem) -> Ground:
    return Ground(_kernel(problem), keeps_softmax=True)


def _kernel(problem: Problem) -> KernelMeasure:
    space = problem.space
    return KernelMeasure(_points(space, KERNEL_POINTS), problem.backend, space.device)


def _points(space: Space, count: int) -> Cloud:
    nodes = space.law.nodes(count)
    return Cloud(space.frame.inward(nodes.states), nodes.masses)
