"""What all pictures share: colours, axes, labels and markers."""

from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.patches import Polygon

from .._inputs import Array, Names
from .._priors.support import mesh, midpoints
from .._solution.regions import axis_names

# Paul Tol's "light" scheme, and three colours of his "muted" one to serve the default dozen sites.
PALETTE = [
    *("#77AADD", "#EE8866", "#EEDD88", "#44BB99", "#FFAABB", "#99DDFF"),
    *("#BBCC33", "#DDDDDD", "#AAAA00", "#AA4499", "#117733", "#CC6677"),
]
BLUE, RED = "#004488", "#BB5566"
PIXELS = 400
FIGURE_SIZE = 5.2, 4.8
THIN, FAINT, BAR_LENGTH = (
    0.8,
    0.45,
    0.8,
)  # a line's width, a background's alpha, a colour bar's length
REVEALED: dict[str, Any] = {"facecolor": "white", "edgecolor": "0.7", "hatch": "///"}
PROJECTED: dict[str, Any] = {"facecolor": "0.93", "edgecolor": "0.6", "hatch": ".."}
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}  # a user's "$" is a dollar


def colours(count: int) -> Array:
    return to_rgba_array(PALETTE)[np.arange(count) % len(PALETTE), :3]


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is None:
        return pyplot.subplots(figsize=FIGURE_SIZE, layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be matplotlib Axes, not {type(ax).__name__}")
    return ax


def require_flat(outline: Array, what: str) -> int:
    dim = outline.shape[1]
    if dim > 2:
        raise ValueError(f"{what} is drawn in one or two dimensions, not {dim}; use plot.cells")
    return dim


def frame(ax: Axes, outline: Array, names: Names, height: str = "") -> None:
    """Limits and labels. `height` labels the vertical axis of a one-dimensional picture."""
    labels = [*axis_names(names, outline.shape[1]), height]
    low, high = outline.min(0), outline.max(0)
    ax.set_xlim(low[0], high[0])
    ax.set_xlabel(labels[0], **LITERAL)
    ax.set_ylabel(labels[1], **LITERAL)
    if len(low) == 2:
        ax.set_ylim(low[1], high[1])
        shape = (high[1] - low[1]) / (high[0] - low[0])
        ax.set_box_aspect(shape if 0.4 < shape < 2.5 else 1)


def pixels(outline: Array) -> Array:
    """The centres of the pixels of the outline's bounding box, (m, d)."""
    count = PIXELS if outline.shape[1] == 2 else 5 * PIXELS
    return mesh(list(midpoints(np.linspace(outline.min(0), outline.max(0), count + 1)).T))


def image(ax: Axes, outline: Array, values: Array, **style: Any) -> Any:
    """Show a value or a colour for each of `pixels`, inside the outline."""
    grid = values.reshape(PIXELS, PIXELS, *values.shape[1:]).swapaxes(0, 1)
    (left, bottom), (right, top) = outline.min(0), outline.max(0)
    shown = ax.imshow(
        grid, origin="lower", extent=(left, right, bottom, top), aspect="auto", **style
    )
    shown.set_clip_path(Polygon(outline, transform=ax.transData))
    return shown


def mark_means(
    ax: Axes, points: Array, colour: Any = "white", *, numbered: bool = False, label: str = "mean"
) -> None:
    size = 60 if np.isfinite(points[:, 0]).sum() <= 20 else 18
    ax.scatter(
        points[:, 0],
        points[:, 1],
        s=size,
        marker="^",
        color=colour,
        edgecolors="black",
        linewidths=THIN,
        zorder=4,
        clip_on=False,
        label=label,
    )
    if numbered and len(points) <= 12:
        for signal, point in enumerate(points):
            ax.annotate(
                str(signal), point, (6, 4), textcoords="offset points", fontsize="small", zorder=5
            )


def areas(masses: Array) -> Array:
    """For dots that show masses."""
    return 4 + 150 * masses / masses.max() / max(1, len(masses) / 12) ** 0.5


def legend(ax: Axes, twin: Axes | None = None) -> None:
    """Above the top right corner, where it hides nothing."""
    handles = [handle for one in (ax, twin) if one for handle in one.get_legend_handles_labels()[0]]
    if not handles:
        return
    ax.legend(
        handles=handles,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=4,
        frameon=False,
        fontsize="small",
        borderaxespad=0,
        handletextpad=0.3,
        columnspacing=1,
    )
