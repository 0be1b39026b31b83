"""What all pictures share: colours, axes, labels and markers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import to_rgba_array
from matplotlib.patches import Polygon
from matplotlib.patheffects import withStroke

from .._inputs import Array, Names
from .._priors.support import mesh, midpoints
from .._solution.context import Backdrop
from .._solution.regions import axis_names, counted

# Paul Tol's "light" scheme, and three colours of his "muted" one to serve the default dozen sites.
PALETTE = [
    *("#77AADD", "#EE8866", "#EEDD88", "#44BB99", "#FFAABB", "#99DDFF"),
    *("#BBCC33", "#DDDDDD", "#AAAA00", "#AA4499", "#117733", "#CC6677"),
]
BLUE, RED = "#004488", "#BB5566"
PIXELS = 400
FIGURE_SIZE = 5.2, 4.8
THIN = 0.8  # a line's width
FAINT = 0.45  # a background's alpha
BAR_LENGTH = 0.8  # of a colour bar
MARKED = 256  # with more signals, their marks would hide the cells
NAMED = 12  # with more, their names would
SAME_PLACE = 0.01  # of the axes: marks that are closer share one label
NEAR_EDGE = 0.08  # of the axes: the label of a mark that is closer to their edge turns inwards
HALO = [withStroke(linewidth=2, foreground="white", alpha=0.7)]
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


def image(ax: Axes, backdrop: Backdrop, values: Array, **style: Any) -> Any:
    """Show a value or a colour for each of the view's `pixels`, inside the outline."""
    grid = values.reshape(PIXELS, PIXELS, *values.shape[1:]).swapaxes(0, 1)
    (left, bottom), (right, top) = backdrop.view
    shown = ax.imshow(
        grid, origin="lower", extent=(left, right, bottom, top), aspect="auto", **style
    )
    shown.set_clip_path(Polygon(backdrop.outline, transform=ax.transData))
    return shown


def padded(ends: Array, share: float = 0.04) -> tuple[float, float]:
    margin = share * (np.ptp(ends) or np.abs(ends).max() or 1)
    return ends[0] - margin, ends[-1] + margin


def note_tails(ax: Axes, are_cut: bool, signals: int = 0) -> None:
    """`signals` is the number whose means lie in them."""
    if are_cut:
        words = f"far tails, with {counted(signals, 'mean')}," if signals else "far tails"
        style: dict[str, Any] = {"ha": "right", "va": "bottom", "size": "x-small", "color": "0.3"}
        ax.text(0.99, 0.01, f"{words} not shown", transform=ax.transAxes, **style)


def mark_means(
    ax: Axes,
    points: Array,
    colour: Any = "white",
    *,
    names: Sequence[str] = (),
    label: str = "mean",
) -> None:
    """Those outside limits that have been set are left out."""
    points = points.astype(float)
    limits = (ax.get_autoscalex_on(), ax.get_xlim()), (ax.get_autoscaley_on(), ax.get_ylim())
    for axis, (is_free, ends) in enumerate(limits):
        low, high = padded(np.sort(ends), SAME_PLACE)
        if not is_free:
            points[(points[:, axis] < low) | (points[:, axis] > high)] = np.nan
    ax.scatter(
        points[:, 0],
        points[:, 1],
        s=60 if np.isfinite(points[:, 0]).sum() <= 20 else 18,
        marker="^",
        color=colour,
        edgecolors="black",
        linewidths=THIN,
        zorder=4,
        clip_on=False,
        label=label,
    )
    if 0 < len(names) <= NAMED:
        _name(ax, points, names)


def _name(ax: Axes, points: Array, names: Sequence[str]) -> None:
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    places = (points - [left, bottom]) / [right - left, top - bottom]
    waiting = np.isfinite(places.sum(1))
    while waiting.any():
        first = waiting.argmax()
        group = np.flatnonzero(waiting & (np.abs(places - places[first]).max(1) < SAME_PLACE))
        waiting[group] = False
        across, up = places[first]
        side = int(across > 1 - NEAR_EDGE) - int(across < NEAR_EDGE)
        ax.annotate(
            ", ".join(names[signal] for signal in group.tolist()),
            points[first],
            (0, -15 if up > 1 - NEAR_EDGE else 7),
            textcoords="offset points",
            ha=("center", "right", "left")[side],
            fontsize="small",
            zorder=5,
            path_effects=HALO,
            **LITERAL,
        )


def areas(masses: Array) -> Array:
    """For dots that show masses."""
    return 4 + 150 * masses / masses.max() / max(1, len(masses) / 12) ** 0.5


def legend(ax: Axes, columns: int = 4) -> None:
    """Above the top right corner, where it hides nothing."""
    handles = ax.get_legend_handles_labels()[0]
    if not handles:
        return
    shown = ax.legend(
        handles=handles,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=columns,
        frameon=False,
        fontsize="small",
        borderaxespad=0,
        handlelength=1.5,
        handletextpad=0.3,
        columnspacing=0.8,
    )
    for handle, entry in zip(handles, shown.legend_handles, strict=True):
        if isinstance(entry, PathCollection) and len(handle.get_facecolor()) > 1:  # type: ignore[attr-defined]
            entry.set_facecolor("white")  # it stands for marks of many colours
