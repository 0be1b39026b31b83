"""A game's planes in standard coordinates."""

import numpy as np

from .._geometry.space import Space
from .._inputs import Array
from .._payoffs import ties
from .._payoffs.game import Game
from .._planes import raised, typical_size
from .._priors.frame import Frame

QUICK_CELLS, QUICK_PAIRS = 128, 2**24
TIE_BREAK = 1e-12  # the weight of the sender's utilities: above rounding, and below a tie's width


def standard_planes(planes: Array, frame: Frame) -> Array:
    """From scores of the user's states to scores of standard coordinates."""
    return frame.planes_inward(raised(planes, planes[:, :-1] @ frame.centre))


def is_quick_to_reveal(game: Game, space: Space) -> bool:
    """Whether a cell for every action can be measured within about a second."""
    if space.atomic:
        return space.is_simplex or space.atoms.size * len(game.sender) <= QUICK_PAIRS
    return space.dim == 1 or len(game.sender) <= QUICK_CELLS


def revealing_planes(game: Game, frame: Frame) -> Array:
    """The cells in which an informed receiver takes each action, with ties going to the sender."""
    hers = standard_planes(ties.centred(game.receiver), frame)
    his = standard_planes(game.sender, frame)
    return hers / typical_size(hers) + TIE_BREAK * his / (np.abs(his).max() or 1)
