"""What a method is asked."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._geometry.solid import SolidMeasure
from .._geometry.space import Space
from .._inputs import Array
from .._payoffs.base import Payoff
from .._payoffs.finite_actions import game_of
from .._payoffs.game import Game
from .._payoffs.monopolist import Monopolist
from .._payoffs.weighted import game_term
from .._solution.policies.diagram import Diagram
from .clock import Clock
from .convexity import Convexity, convexity_of
from .jumps import has_hidden_prize, has_jumps
from .objective import Objective

# The limits on signals where the user sets none. The dearer a cell, the lower they are.
MAX_SIGNALS = 4096  # in an exact method, or on a polygon; also the most that the user may set
POLYHEDRA, OTHER_CELLS = 1024, 512  # refined cells of a polyhedron, and of any other prior
SEARCHED_SIGNALS = 64  # where cells are moved about, or each atom gets one
NEARLY_ALL = 0.9  # of a limit on refined cells: another round would not pay for the rest
MAX_GAME = 2**20  # entries of a table; with more, even valuing a policy takes many seconds
TOLERANCE = 1e-5
HASTY = 0.1  # a search with less effort is one of many
NOISE_MARGIN = 100  # no aim is finer than so many roundings of the payoff


@dataclass(frozen=True, eq=False)
class Problem:
    """A prior and a payoff, the user's limits, and what steers the methods."""

    space: Space
    payoff: Payoff
    n_signals: int | None = None
    masses: Array | None = None
    randomize: bool = True
    reveal: bool = False
    monotone: bool = False
    prove: bool = False
    aim: float = TOLERANCE  # the gap that methods work towards, in standard units
    effort: float = 1.0  # on a search's patience
    start: Diagram | None = None
    hints: Array | None = None  # means at which Φ is known to have a peak, in standard coordinates
    mean_error: float = 0.0  # in standard units, where the prior only stands in for the user's
    backend: str = "auto"
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))
    clock: Clock = field(default_factory=Clock)

    @cached_property
    def objective(self) -> Objective:
        return Objective(self.space, self.payoff, self.game)

    @cached_property
    def convexity(self) -> Convexity:
        # A limit keeps the gap open, so a missed bump would mislead nobody about k-means.
        quick_if_quadratic = self.space.atomic and bool(self.n_signals)
        return convexity_of(self.objective, self.hints, quick_if_quadratic=quick_if_quadratic)

    @cached_property
    def game(self) -> Game | None:
        game = game_of(self.payoff)
        if game and self.space.is_simplex and game.sender[:, :-1].size > MAX_GAME:
            actions, width = game.sender[:, :-1].shape
            raise ValueError(
                f"the game has {actions} actions and {width} states, which makes "
                f"{actions * width} entries, past the limit of {MAX_GAME}; use a coarser grid"
            )
        return game

    @cached_property
    def game_term(self) -> Game | None:
        """The game among the payoff's terms, which may be all of it."""
        return self.game or game_term(self.payoff)

    @cached_property
    def has_jumps(self) -> bool:
        """Other than those of its game, whose places are known."""
        return not self.game and has_jumps(self.objective.rest)

    @cached_property
    def has_hidden_prize(self) -> bool:
        is_known = self.game or type(self.payoff) is Monopolist  # its branches meet without a jump
        return not is_known and has_hidden_prize(self.objective.rest)

    def with_payoff(self, payoff: Payoff) -> "Problem":
        return replace(self, payoff=payoff, prove=False)

    @property
    def limit(self) -> int:
        """On the number of signals in an exact method."""
        return self.n_signals or MAX_SIGNALS

    @property
    def search_limit(self) -> int:
        """On the number of signals in a search. Cells on a line are cheap."""
        if self.n_signals:
            return self.n_signals
        return 4 * SEARCHED_SIGNALS if self.space.dim == 1 else SEARCHED_SIGNALS

    @property
    def most_cells(self) -> int:
        """On the number of signals where cells are refined."""
        if self.n_signals:
            return self.n_signals
        if isinstance(self.space.exact, SolidMeasure):
            return MAX_SIGNALS if self.space.dim == 2 else POLYHEDRA
        return OTHER_CELLS

    @property
    def is_hasty(self) -> bool:
        """Whether it is one of many, so that no work goes into digits beyond the aim."""
        return self.effort < HASTY

    @property
    def reachable_aim(self) -> float:
        return max(self.aim, NOISE_MARGIN * self.objective.noise)
