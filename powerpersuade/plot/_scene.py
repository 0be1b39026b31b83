"""What a picture of a policy needs, from a solution or from a module."""

from typing import NamedTuple

import numpy as np
import torch
from matplotlib.axes import Axes

from .._geometry.space import Space
from .._inputs import Array, Names, to_numpy
from .._module import LaguerrePersuasion
from .._planes import chunks
from .._solution import report
from .._solution.context import Backdrop
from .._solution.policies.base import Policy
from .._solution.policies.diagram import Diagram
from .._solution.solution import Solution
from . import _canvas as canvas
from . import _fans

Drawable = Solution | LaguerrePersuasion
GREY = 0.75  # of a state that is revealed
EMPTY_CELL = 1e-4  # of an average cell's mass: a lighter cell of a module has no mark


class Scene(NamedTuple):
    policy: Policy
    masses: Array
    means: Array  # NaN for an empty cell
    told: Array  # how many statistics each signal reveals, or stands in for revealing
    backdrop: Backdrop
    names: Names
    labels: list[str]  # of the signals
    fans: tuple[Array, ...] = ()  # the signals of each, in order
    has_sites: bool = True  # that are worth marking

    @classmethod
    def of(cls, shown: Drawable) -> "Scene":
        if isinstance(shown, Solution):
            return cls._of_solution(shown)
        if isinstance(shown, LaguerrePersuasion):
            return cls._of_module(shown)
        raise TypeError(f"policy must be a Solution or a LaguerrePersuasion, not {shown!r}")

    @classmethod
    def _of_solution(cls, solution: Solution) -> "Scene":
        return cls(
            solution._policy,
            solution.masses.numpy(),
            solution.means.numpy(),
            report.statistics_told(solution),
            solution._backdrop,
            solution.names,
            report.short_labels(solution),
            solution._shape.fans,
            has_sites=solution._audience is None and len(solution.masses) > 1,
        )

    @classmethod
    def _of_module(cls, model: LaguerrePersuasion) -> "Scene":
        with torch.no_grad():
            masses, means = map(to_numpy, model.cells())
        space = Space(model.prior._law, torch.device("cpu"))
        diagram = Diagram(to_numpy(model.sites), to_numpy(model.weights), model.eps, model._centre)
        means = np.where(masses[:, None] > EMPTY_CELL / len(masses), means, np.nan)
        backdrop = Backdrop.of_space(space)._replace(atoms=None)
        labels = list(map(str, range(len(masses))))
        return cls(diagram, masses, means, diagram.revealed, backdrop, model.prior.names, labels)

    @property
    def colours(self) -> Array:
        """Of each signal. Beside those that reveal, the few pools get the first colours."""
        return canvas.colours(len(self.means))[(self.told == 0).cumsum() - 1]

    def blend(self, states: Array) -> Array:
        """The colours of the signals, mixed by their probabilities in each state."""
        plain = np.where(self.told[:, None] > 0, GREY, self.colours)
        palette = torch.from_numpy(_fans.with_gradients(plain, self.fans, self.masses))
        parts = chunks(torch.from_numpy(states), len(palette))
        return torch.cat([self.policy.assign(part) @ palette for part in parts]).clamp(0, 1).numpy()

    def mark_pools(self, ax: Axes, places: Array) -> None:
        """At a place on the axes for each signal."""
        pools = self.told == 0
        if 0 < pools.sum() <= canvas.MARKED:
            shown = np.where(pools[:, None], places, np.nan)
            canvas.mark_means(ax, shown, self.colours, names=self.labels)
