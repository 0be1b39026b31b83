"""The payoff as a function that can be traced, and the check that it is the payoff."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from ..._geometry.space import Space
from ..._inputs import Array
from ..._numbers import NEGLIGIBLE, ROUNDING
from ..._payoffs.game import Game
from ..._problem.objective import Objective
from ..enclosure import refusals
from ..enclosure.forms import Form
from ..enclosure.refusals import NotProved
from ..enclosure.sealing import Enclosure, enclose
from ..enclosure.structure import Structure
from ..games import stretches_between

SPOT_CHECKS, OUTER_AXES = 16, 32  # probes, and axes along which the outermost atoms are checked
MISSED_ROUNDINGS = 2**10  # of a value, by which it may miss its enclosure
GAME_AND_MORE = (
    "above one dimension, a game can be proved only alone or less a cost of MutualInformation; "
    "for a bound that is proved, smooth the receiver's choice with a softmax"
)


class Formula:
    def __init__(self, objective: Objective) -> None:
        self.objective = objective
        self.function = _traceable(objective)
        probes = objective.states(objective.probes[:SPOT_CHECKS])
        values = objective.caller.unchecked(probes)
        apart = np.concatenate(list(map(objective.caller.unchecked, np.split(probes, [1, 3]))))
        low, high = self._at_points(probes)
        if np.abs(values - apart).max() > max(NEGLIGIBLE, 100 * objective.noise) * objective.scale:
            raise NotProved(refusals.BATCH)
        self.require_enclosed(values, low, high)
        # However small a box is, its enclosure is about this wide, as after steps in float32.
        self.noise = 2 * float(np.nan_to_num(high - low, posinf=0).max())
        if objective.space.atomic and not objective.game_term:
            corners = _outer_atoms(objective.space)
            self.require_enclosed(objective.caller.unchecked(corners), *self._at_points(corners))

    def _at_points(self, means: Array) -> tuple[Array, Array]:
        form = self.enclose(means, point_form(means)).form
        return form.low.numpy(), form.high.numpy()

    def enclose(self, means: Array, form: Form, structure: Structure | None = None) -> Enclosure:
        """`means` must be possible ones, since the payoff is called at them."""
        given = torch.tensor(means, device=self.objective.caller.device)
        return enclose(self.function, given, form, structure)

    def require_enclosed(self, values: Array, low: Array, high: Array) -> None:
        objective = self.objective
        size = np.abs(values[np.isfinite(values)]).max(initial=0)
        size = max(size, np.abs(objective.probe_values).max())
        leeway = NEGLIGIBLE * objective.scale + MISSED_ROUNDINGS * objective.caller.precision * size
        if ((values < low - leeway) | (values > high + leeway)).any():
            raise NotProved(refusals.DISAGREEMENT)


def _outer_atoms(space: Space) -> Array:
    """The first and last along some axes, where a box ends with no room for rounding."""
    states = space.law.support.cloud().states
    columns = states[:, :OUTER_AXES]
    return states[np.union1d(columns.argmin(0), columns.argmax(0))]


def point_form(means: Array) -> Form:
    points = torch.tensor(means)
    return Form(points[None], torch.zeros_like(points), points, points)


def _traceable(objective: Objective) -> Callable[[Tensor], Tensor]:
    game = objective.game_term
    if game and objective.space.dim > 1:
        raise NotProved(GAME_AND_MORE)
    if objective.game:
        return _game_on_a_line(objective, objective.game)
    rest = objective.rest.caller
    if not rest.takes_tensors:
        raise NotProved(refusals.NUMPY)
    if game is None:
        return rest.on_tensor
    of_game = _game_on_a_line(objective, game)
    return lambda means: of_game(means) + rest.on_tensor(means)


def _game_on_a_line(objective: Objective, game: Game) -> Callable[[Tensor], Tensor]:
    """The most that the sender gets from an action whose stretch holds the mean."""
    frame = objective.frame
    stretches = list(stretches_between(objective.frame, game, -np.inf, np.inf))
    actions, starts, ends = map(np.array, zip(*stretches, strict=True))
    blur = ROUNDING + 4 * objective.state_noise
    starts = starts - blur * (1 + np.abs(starts))
    ends = ends + blur * (1 + np.abs(ends))
    sender = game.sender[actions]

    def payoff(means: Tensor) -> Tensor:
        tensor = means.new_tensor
        places = (means - tensor(frame.centre)) @ tensor(frame.forward)  # (k, 1)
        is_taken = (places >= tensor(starts)) & (places <= tensor(ends))
        pays = means @ tensor(sender[:, :-1].T) + tensor(sender[:, -1])
        return torch.where(is_taken, pays, -torch.inf).amax(1)

    return payoff
