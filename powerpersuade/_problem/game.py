"""A game's planes in standard coordinates."""

import numpy as np

from .._inputs import Array
from .._payoffs import ties
from .._payoffs.game import Game
from .._planes import raised
from .._priors.frame import Frame

TIE_BREAK = 1e-12  # the weight of the sender's utilities: above rounding, and below a tie's width


def standard_planes(planes: Array, frame: Frame) -> Array:
    """From scores of the user's states to scores of standard coordinates."""
    return frame.planes_inward(raised(planes, planes[:, :-1] @ frame.centre))


def revealing_planes(game: Game, frame: Frame) -> Array:
    """The cells in which an informed receiver takes each action, with ties going to the sender."""
    hers = standard_planes(ties.centred(game.receiver), frame)
    his = standard_planes(game.sender, frame)
    return hers / typical_size(hers) + TIE_BREAK * his / (np.abs(his).max() or 1)


def typical_size(planes: Array) -> float:
    """The lower median of the planes' sizes, so that a fine on one action does not set it."""
    sizes = np.abs(planes).max(1)
    return float(np.quantile(sizes[sizes > 0], 0.5, method="lower")) if sizes.any() else 1.0
