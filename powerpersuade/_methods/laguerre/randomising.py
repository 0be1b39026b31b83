"""Where the search is among exact partitions: look for a softmax on points that earns more."""

from collections.abc import Generator, Iterator

from ..._ascent.polish import NEAR
from ..._bounds.certificate import Bound
from ..._inputs import Array
from ..._planes import voronoi_planes
from ..._problem.landscape import Iterate, better
from ..base import Step
from .few_cells import FewCells
from .many_cells import MOVED_CELLS

SOFT_EFFORT = 0.25  # of the work that the search among partitions may take
LEAST_GAIN = 10  # times the aim: less may come from fitting the points
CLEAR_GAIN = 2  # the same on all the points, which fit less
WON = 0.5  # of the gap: if randomising wins so much at once, no better partition is looked for


def at_once(few: FewCells) -> tuple[Iterate, Bound] | None:
    """A softmax from a few plain starts, and its bound, if it wins most of the gap."""
    partition = few.search.best
    for planes in _unfused_starts(few):
        soft = few.on_points(few.cloud).mixing(planes, partition.value)
        if soft is None or soft.value < partition.value + LEAST_GAIN * few.aim:
            continue
        bound = few.search.certifier.quick(soft.planes, soft.means)
        gap = min(bound.value - partition.value, few.search.gap)
        if soft.value - partition.value >= WON * gap:
            return soft, bound
    return None


def _unfused_starts(few: FewCells) -> Iterator[Array]:
    partition = few.search.best
    yield few.search.polish.aligned(voronoi_planes(partition.means))
    yield partition.tangents
    yield few.fresh_start()


def by_search(few: FewCells) -> Generator[Step, None, Iterate | None]:
    """The last resort, once the search among partitions has ended."""
    partition = few.search.best
    has_room = len(partition) < few.limit and not few.problem.is_hasty
    if not (is_allowed(few) and (has_room or has_misplaced_states(few))):
        return None
    yield few.policy(partition)  # drafts on points cannot be ranked against it
    polish = few.on_points(few.cloud)
    first = better(polish(partition.planes), polish.landscape.at(partition.planes))
    if first is None:
        return None
    search = few.new_search(polish, first)
    yield search.draft(first)
    yield from search.rounds(SOFT_EFFORT * few.problem.effort)
    few.other_bounds += search.bounds
    if not search.best.eps or search.best.value < partition.value - NEAR:
        yield from few.search.attempt(search.best.planes)
        few.search.certify_if_closed()
        return None
    soft = few.on_all_points(search.best)
    if soft and soft.eps and soft.value > partition.value + CLEAR_GAIN * few.aim:
        return soft
    return None


def is_allowed(few: FewCells) -> bool:
    search = few.search
    if few.space.exact is None or not few.problem.randomize or few.limit == 1:
        return False
    return len(search.best) <= MOVED_CELLS and not (search.is_closed or search.nearly_closed)


def has_misplaced_states(few: FewCells) -> bool:
    """If every state is in the cell of its best tangent, none gains by mixing.

    Planes that have fused short of their tangents would rather share their cells.
    """
    partition = few.search.best
    split = few.landscape.split(partition.tangents, 0.0)
    return split.potential(partition.tangents) >= partition.value + few.aim
