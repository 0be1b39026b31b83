"""One process's part of a law's support."""

from .atoms import Atoms
from .law import Law
from .support import Grid, Support


class Shard(Atoms):
    """Some `rows` of a cloud, or a slab of a grid that stays a grid."""

    def __init__(self, whole: Law, rows: slice) -> None:
        source = whole.support
        part: Support
        masses = source.masses[rows] / source.masses[rows].sum()
        if isinstance(source, Grid):
            part = Grid((source.axes[0][rows], *source.axes[1:]), masses)
        else:
            part = type(source)(source.states[rows].copy(), masses)
        cloud = part.cloud()
        super().__init__(cloud.states, cloud.masses)
        self.support = part
