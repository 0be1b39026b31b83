"""A fan is drawn as one region, with a few of its cells and the curve of its means."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from .._inputs import Array
from . import _canvas as canvas

SHADE, CELL = "#F6EBD5", "#E3CDA0"
SHOWN_CELLS = 24  # of a fan that holds all states; a smaller one shows fewer
LEAST_CELLS = 4


def shade(fans: Sequence[Array], cells: Mapping[int, Array], masses: Array, ax: Axes) -> None:
    """`cells` has the corners of each signal's polygon."""
    polygons = [cells[signal] for fan in fans for signal in fan.tolist() if signal in cells]
    # Edges in the same colour hide the seams.
    ax.add_collection(PolyCollection(polygons, color=SHADE, linewidths=canvas.THIN, label="fan"))
    shown = [cells[signal] for fan in fans for signal in _some(fan, masses) if signal in cells]
    ax.add_collection(PolyCollection(shown, fc=CELL, ec="0.45", lw=canvas.THIN / 2))


def _some(fan: Array, masses: Array) -> list[int]:
    """The two ends, and cells with equal masses between them."""
    below = masses[fan].cumsum()
    count = max(round(SHOWN_CELLS * below[-1]), LEAST_CELLS)
    places = np.searchsorted(below[:-1], np.linspace(0, below[-1], count))
    return fan[np.unique(places)].tolist()


def trace_means(fans: Sequence[Array], means: Array, ax: Axes) -> None:
    for number, fan in enumerate(fans):
        label = None if number else "means of a fan"
        ax.plot(*means[fan].T, color=canvas.BLUE, linewidth=2, zorder=4, label=label)


def with_gradients(palette: Array, fans: Sequence[Array], masses: Array) -> Array:
    """Where there are no polygons to draw, a fan's colour changes along it."""
    palette = palette.copy()
    for fan in fans:
        below = masses[fan].cumsum()
        palette[fan] = colormaps["GnBu"](0.15 + 0.6 * below / below[-1])[:, :3]
    return palette
