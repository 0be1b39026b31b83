"""`no_information` and `full_information` for several receivers."""

import math
import warnings

from ..._payoffs.several.game import PublicGame, SeveralGame
from ..._payoffs.several.receivers import Receivers
from ..._priors.prior import Prior
from ..._problem.clock import Clock
from ..._problem.setting import prior_space
from .extremes import revealed_value, silent_value
from .request import game_for

ENTRIES = 2**23  # sixteen times what a summary affords


def no_information(prior: Prior, receivers: Receivers) -> float:
    with prior_space(prior) as space:
        game = game_for(prior, receivers)
        return _checked(silent_value(space, game, Clock()), game, "at the prior")


def full_information(prior: Prior, receivers: Receivers) -> float:
    with prior_space(prior) as space:
        game = game_for(prior, receivers)
        value, sampled_states = revealed_value(space, game, Clock(), ENTRIES)
    if sampled_states:
        warnings.warn(
            f"full_information is an estimate from {sampled_states} of the prior's states, since "
            "each has a game of its own to solve",
            RuntimeWarning,
            stacklevel=3,
        )
    return _checked(value, game, "in some state")


def _checked(value: float, game: SeveralGame, where: str) -> float:
    if not math.isnan(value):
        return value
    if isinstance(game, PublicGame):
        raise ValueError(f"the receivers have no pure equilibrium {where}")
    raise ValueError(
        f"the best equilibrium {where} turns on more digits than float64 holds; make huge fines "
        "smaller"
    )
