"""A game as the solver sees it: the user's own numbers, over profiles of actions.

A *profile* is an action for each receiver. A *choice* is one action of one receiver, in one
situation that she can tell from her others. With one receiver, both are just her actions.

An *obedience row* is a pair of choices (advice, deviation) of one receiver in one situation. It
says that over all profiles in which she is so advised, she expects no gain from deviating.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch

from .._inputs import Array, Names
from .._numbers import ROUNDING
from .._planes import lift, places_by_label, product
from . import ties

EVERY = slice(None)


class RowWeights(NamedTuple):
    """A multiplier λ for some obedience rows."""

    rows: Array  # (r, 2): the advice and the deviation
    weights: Array  # (r,), floats or fractions

    @classmethod
    def none(cls) -> "RowWeights":
        return cls(np.zeros((0, 2), dtype=int), np.zeros(0))

    def by_advice(self) -> Iterator[tuple[int, Array, Array]]:
        """Each advice, its deviations and their weights, without the weights that are 0."""
        used = np.flatnonzero(self.weights != 0)
        for advice, places in places_by_label(self.rows[used, 0]):
            yield advice, self.rows[used[places], 1], self.weights[used[places]]


class Comparison(NamedTuple):
    """Some weighted rows, over some profiles that they cover. No profile is there twice."""

    profiles: Array  # (m,)
    own: Array  # (m, columns): her planes if she obeys
    rivals: Array  # (r, m, columns): and if she does not
    weights: Array  # (r, m, 1) or (r, 1, 1), floats


class Rows(ABC):
    """Some obedience rows: those of a whole game, or of one of its receivers."""

    @abstractmethod
    def profiles_with(self, advice: int) -> Array:
        """The profiles that its rows cover, in rising order: (others,)."""

    @abstractmethod
    def compared(
        self, advice: int, deviations: Array, columns: Array | slice = EVERY
    ) -> tuple[Array, Array]:
        """Her planes if she obeys, (others, columns), and if not, (deviations, others, columns)."""

    def comparisons(
        self, multipliers: RowWeights, columns: Array | slice = EVERY
    ) -> Iterator[Comparison]:
        """All rows whose weight is not 0, each once."""
        for advice, deviations, weights in multipliers.by_advice():
            own, rivals = self.compared(advice, deviations, columns)
            factors = weights.astype(float)[:, None, None]
            yield Comparison(self.profiles_with(advice), own, rivals, factors)


class AnyGame(Rows):
    """What the obedience program and its bound need. Utilities are planes of the user's states."""

    sender: Array  # (profiles, d + 1)

    @property
    @abstractmethod
    def receivers(self) -> Array:
        """(receivers, profiles, d + 1)."""

    @abstractmethod
    def has_rows(self, rows: Array) -> bool:
        """Whether all these pairs of choices are rows of this game."""

    @abstractmethod
    def choices_in(self, profile: int) -> list[int]:
        """Those whose rows cover this profile."""

    @abstractmethod
    def suspects(self, moments: Array, sizes: Array, columns: Array) -> Iterator[tuple[int, Array]]:
        """Each advice in use, with the deviations of which floats cannot show that they lose.

        `moments` is (profiles, columns), and `sizes` is the same without the states' signs.
        """

    def obedience(self, advice: int, deviations: Array, columns: Array | slice = EVERY) -> Array:
        """The rows: what obeying gains in `profiles_with(advice)`, (deviations, others, d + 1)."""
        return ties.differences(*self.compared(advice, deviations, columns))

    def priced(self, multipliers: RowWeights) -> Array:
        """For each profile, the sender's plane plus λ times what obeying gains."""
        planes = self.sender.copy()
        for profiles, own, rivals, weights in self.comparisons(multipliers):
            planes[profiles] += (weights * ties.differences(own, rivals)).sum(0)
        return planes


@dataclass(frozen=True, eq=False)
class Game(AnyGame):
    """Of one receiver, whose reply depends on her mean alone."""

    receiver: Array  # (actions, d + 1)
    sender: Array
    state_names: Names = None
    action_names: Names = None

    @property
    def receivers(self) -> Array:
        return self.receiver[None]

    @cached_property
    def actions(self) -> Array:
        return np.arange(len(self.sender))

    def has_rows(self, rows: Array) -> bool:
        return bool(((rows >= 0) & (rows < len(self.sender))).all())

    def choices_in(self, profile: int) -> list[int]:
        return [profile]

    def profiles_with(self, advice: int) -> Array:
        return np.array([advice])

    def compared(
        self, advice: int, deviations: Array, columns: Array | slice = EVERY
    ) -> tuple[Array, Array]:
        actions = np.append(advice, deviations)[:, None]
        if isinstance(columns, slice):
            planes = self.receiver[actions, columns]
        else:
            planes = self.receiver[actions[:, :, None], columns]
        return planes[0], planes[1:]

    def suspects(self, moments: Array, sizes: Array, columns: Array) -> Iterator[tuple[int, Array]]:
        used = np.flatnonzero(sizes[:, -1])
        planes = self.receiver.take(columns, axis=1)
        utilities = product(moments[used], planes.T)
        doubts = ROUNDING * product(sizes[used], np.abs(planes).T)
        own = np.arange(len(used)), used
        are_suspect = utilities + doubts > (utilities - doubts)[own][:, None]
        are_suspect[own] = False
        for row in np.flatnonzero(are_suspect.any(1)):
            yield int(used[row]), np.flatnonzero(are_suspect[row])

    def slopes(self, multipliers: RowWeights, moments: Array) -> Array:
        """Of the optimal value in `receiver`, from its multipliers and each action's moments.

        By the envelope theorem, they are those of λ times the rows, with the policy held fixed.
        """
        slopes = np.zeros_like(self.receiver)
        for advice, deviations, weights in multipliers.by_advice():
            forces = weights.astype(float)[:, None] * moments[advice]
            slopes[advice] += forces.sum(0)
            np.subtract.at(slopes, deviations, forces)
        return slopes

    @cached_property
    def _replies(self) -> ties.Replies:
        return ties.Replies(torch.from_numpy(self.receiver))

    def advantages(self, action: int) -> Array:
        """u_a − u_b for every b, (actions, d + 1)."""
        return self.obedience(action, self.actions)[:, 0]

    def replies(self, means: Array) -> Array:
        """The action taken at each mean. Ties go to the sender."""
        return self._favourites(means, 1.0)

    def worst_replies(self, means: Array) -> Array:
        """The same if ties went against him."""
        return self._favourites(means, -1.0)

    def _favourites(self, means: Array, sign: float) -> Array:
        points = torch.from_numpy(lift(means))
        gains = sign * points @ torch.from_numpy(self.sender).T
        return self._replies.favourites(points, gains).numpy()

    def replies_in(self, corners: Array) -> Array:
        """The same as `replies`, for a receiver who is sure of each of these categories."""
        if self.receiver[:, -1].any():
            return self.replies(1.0 * (corners[:, None] == np.arange(self.sender.shape[1] - 1)))
        hers = self.receiver[:, corners]  # each is one entry, so only the first kind of tie is left
        his = self.sender[:, corners] + self.sender[:, -1:]
        is_best = ties.differences(hers, hers.max(0)) == 0
        return np.where(is_best, his, -np.inf).argmax(0)

    def are_obeyed(self, actions: Array, means: Array) -> Array:
        points = torch.from_numpy(lift(means))
        return self._replies.may_take(points, torch.from_numpy(actions)).numpy()

    def payoffs(self, actions: Array, means: Array) -> Array:
        """What the sender earns from each action at its mean."""
        return np.vecdot(self.sender[actions], lift(means))
