"""Information design in PyTorch: the best signal as a Laguerre diagram, with an upper bound.

Start with `solve(prior, payoff)`, or train `LaguerrePersuasion` in your own loop.
"""

import importlib as _importlib
import typing as _typing

from ._module import LaguerrePersuasion
from ._payoffs.finite_actions import FiniteActions
from ._payoffs.information import MutualInformation
from ._payoffs.monopolist import Monopolist
from ._payoffs.several.receivers import Receivers
from ._priors.prior import Prior
from ._solution.solution import Solution
from ._solver.baselines import full_information, lloyd, no_information
from ._solver.evaluation import evaluate
from ._solver.outcomes.frontier import frontier
from ._solver.solve import solve
from ._version import __version__ as __version__

if _typing.TYPE_CHECKING:
    from . import examples, plot

__all__ = [
    "FiniteActions",
    "LaguerrePersuasion",
    "Monopolist",
    "MutualInformation",
    "Prior",
    "Receivers",
    "Solution",
    "evaluate",
    "examples",
    "frontier",
    "full_information",
    "lloyd",
    "no_information",
    "plot",
    "solve",
]


def __getattr__(name: str) -> _typing.Any:
    if name in ("examples", "plot"):  # loaded on first use, to keep matplotlib out of the import
        return _importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
