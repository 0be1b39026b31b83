"""Pictures of a policy over finitely many named states."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from .._geometry.cells.clipping import clip_cells
from .._geometry.cells.shapes import Polygon
from .._inputs import Array
from .._planes import convex_hull, lift
from .._solution import report
from .._solution.solution import Solution
from . import _canvas as canvas

CORNERS = np.array([[0, 0], [1, 0], [0.5, 3**0.5 / 2]])
LABELLED = 12  # a table with more rows or columns shows no numbers
TICKS = 40
MARGIN = 0.12


def draw(solution: Solution, ax: Axes) -> Axes:
    count = solution.means.shape[1]
    curve = solution._backdrop.curve
    if count == 2 and curve is not None:
        _envelope(solution, curve, ax)
    elif count == 3:
        _simplex(solution, ax)
    else:
        table(solution, ax)
    return ax


def _mark(solution: Solution, points: Array, prior: Array, ax: Axes) -> None:
    """Each signal's belief, joined to the prior, which is their average."""
    for point in points:
        ax.plot(*np.column_stack([prior, point]), color="0.3", linewidth=canvas.THIN, zorder=3)
    ax.scatter(*prior, color="black", zorder=5, label="prior")
    names = report.signal_labels(solution)
    canvas.mark_means(ax, points, canvas.colours(len(points)), names=names, label="belief")


def _envelope(solution: Solution, curve: Array, ax: Axes) -> None:
    points = curve[np.argsort(curve[:, 1]), 1:]
    floor = points[:, 1].min() - 1 - np.ptp(points[:, 1])
    corners = convex_hull(np.vstack([points, [[0, floor], [1, floor]]])).vertices
    ax.plot(*points.T, color=canvas.BLUE, label="payoff Φ")
    ax.plot(
        *points[np.sort(corners[corners < len(points)])].T,
        "--",
        color=canvas.RED,
        label="concave envelope",
    )
    ax.margins(MARGIN)  # for the signals' names
    beliefs = np.column_stack([solution.means[:, 1], solution.payoffs])
    _mark(solution, beliefs, solution.masses.numpy() @ beliefs, ax)
    ax.set_xlabel(f"P({report.state_names(solution)[1]})", **canvas.LITERAL)
    ax.set_ylabel("value")
    canvas.legend(ax)


def _simplex(solution: Solution, ax: Axes) -> None:
    triangle = Polygon(list(map(tuple, CORNERS.tolist())), [-1] * 3)
    receiver = solution._receiver.planes
    if receiver is not None:  # where each action is taken
        utilities = receiver[:, :-1] + receiver[:, -1:]
        shapes = clip_cells(triangle, np.linalg.solve(lift(CORNERS), utilities.T).T)
        corners = [np.array(shape.points) for shape in shapes if shape.points]
        ax.add_collection(PolyCollection(corners, facecolors="0.95", edgecolors="0.7"))
    ax.plot(*CORNERS[[0, 1, 2, 0]].T, color="black", linewidth=canvas.THIN)
    for name, corner, shift in zip(
        report.state_names(solution), CORNERS, (-16, -16, 20), strict=True
    ):
        ax.annotate(
            name, corner, (0, shift), textcoords="offset points", ha="center", **canvas.LITERAL
        )
    beliefs = solution.means.numpy() @ CORNERS
    ax.set(aspect="equal", xlim=(-MARGIN, 1 + MARGIN), ylim=(-MARGIN, 1))
    _mark(solution, beliefs, solution.masses.numpy() @ beliefs, ax)
    ax.set_axis_off()
    canvas.legend(ax)


def table(solution: Solution, ax: Axes) -> None:
    shares = report.likelihoods(solution)
    shown = ax.imshow(shares, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    ax.figure.colorbar(shown, ax=ax, label="P(signal | state)", shrink=canvas.BAR_LENGTH)
    for axis, names in (
        (ax.xaxis, report.signal_labels(solution)),
        (ax.yaxis, report.state_names(solution)),
    ):
        step = 1 + len(names) // TICKS
        axis.set_ticks(
            range(0, len(names), step), names[::step], fontsize="small", **canvas.LITERAL
        )
    ax.tick_params(axis="x", labelrotation=90 if solution._receiver.action_names else 0)
    ax.set(xlabel="signal", ylabel="state")
    if max(shares.shape) > LABELLED:
        return
    for row, column in np.argwhere(shares > 0):
        colour = "white" if shares[row, column] > 0.5 else "black"
        ax.text(
            column,
            row,
            f"{shares[row, column]:.2f}",
            color=colour,
            ha="center",
            va="center",
            size="small",
        )
