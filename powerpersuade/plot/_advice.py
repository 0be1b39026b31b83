"""Pictures of advice to several receivers: each signal is named by its profile."""

import textwrap

from matplotlib.axes import Axes
from matplotlib.patches import Patch

from .._solution import report
from .._solution.audience import Audience
from .._solution.solution import Solution
from . import _beliefs
from . import _canvas as canvas

LABEL_WIDTH = 60  # characters in a line that lists the receivers
LEGEND_WIDTH = 64  # the same in a row of the legend


def table(solution: Solution, audience: Audience, ax: Axes) -> Axes:
    """Who is told what in each state."""
    _beliefs.table(solution, ax)
    ax.tick_params(axis="x", labelrotation=90)
    ax.set_xlabel(_heading(audience), **canvas.LITERAL)
    return ax


def name_cells(solution: Solution, audience: Audience, ax: Axes) -> Axes:
    """A legend of the profiles, if each has a colour of its own."""
    names = report.signal_labels(solution)
    if len(names) > len(canvas.PALETTE):
        return ax
    patches = [
        Patch(facecolor=colour, edgecolor="0.2", linewidth=canvas.THIN, label=name)
        for name, colour in zip(names, canvas.colours(len(names)), strict=True)
    ]
    legend = ax.legend(
        handles=patches,
        title=_heading(audience),
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=max(1, LEGEND_WIDTH // (max(map(len, names)) + 6)),
        frameon=False,
        fontsize="small",
        title_fontsize="small",
    )
    for text in legend.get_title(), *legend.get_texts():
        text.set(**canvas.LITERAL)
    return ax


def _heading(audience: Audience) -> str:
    return textwrap.fill(f"advice to {', '.join(audience.names)}", LABEL_WIDTH)
