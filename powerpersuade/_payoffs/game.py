"""A game as the solver sees it: the user's own numbers, over profiles of actions.

A *profile* is an action for each receiver. A *choice* is one action of one receiver. Choices are
numbered through the receivers in turn, so with one receiver both are just her actions.

An *obedience row* is a pair of choices (advice, deviation) of one receiver. It says that over all
profiles in which she is so advised, she expects no gain from deviating.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch

from .._inputs import Array, Names
from .._planes import lift, places_by_label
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


@dataclass(frozen=True, eq=False)
class Game:
    """Utilities are planes of the user's states. In profiles, the last receiver varies fastest."""

    receivers: Array  # (receivers, profiles, d + 1)
    sender: Array  # (profiles, d + 1)
    counts: tuple[int, ...]  # of each receiver's actions
    state_names: Names = None
    action_names: Names = None

    @cached_property
    def owners(self) -> Array:
        """The receiver of each choice."""
        return np.repeat(np.arange(len(self.counts)), self.counts)

    def deviations(self, advice: int) -> Array:
        """All choices of the same receiver, the advice among them."""
        return np.flatnonzero(self.owners == self.owners[advice])

    def has_rows(self, rows: Array) -> bool:
        if not ((rows >= 0) & (rows < len(self.owners))).all():
            return False
        return bool((self.owners[rows[:, 0]] == self.owners[rows[:, 1]]).all())

    def choices_among(self, profiles: Array) -> list[int]:
        """Those that occur in any of these profiles, in order."""
        firsts = np.cumsum([0, *self.counts[:-1]])
        actions = np.stack(np.unravel_index(profiles, self.counts), axis=1)
        return np.unique(actions + firsts).tolist()

    def profiles_with(self, choices: Array | int) -> Array:
        """The profiles that hold each of one receiver's choices, in one order: (..., others)."""
        owner = self.owners[np.ravel(choices)[0]]
        numbers = np.moveaxis(np.arange(len(self.sender)).reshape(self.counts), owner, 0)
        return numbers.reshape(self.counts[owner], -1)[choices - sum(self.counts[:owner])]

    def compared(
        self, advice: int, deviations: Array, columns: Array | slice = EVERY
    ) -> tuple[Array, Array]:
        """Her planes if she obeys, (others, columns), and if not, (deviations, others, columns)."""
        table = self.receivers[self.owners[advice]]
        profiles = self.profiles_with(np.append(advice, deviations))
        if isinstance(columns, slice):
            planes = table[profiles, columns]
        else:
            planes = table[profiles[:, :, None], columns]
        return planes[0], planes[1:]

    def obedience(self, advice: int, deviations: Array, columns: Array | slice = EVERY) -> Array:
        """The rows: what obeying gains in `profiles_with(advice)`, (deviations, others, d + 1)."""
        return ties.differences(*self.compared(advice, deviations, columns))

    def priced(self, multipliers: RowWeights) -> Array:
        """For each profile, the sender's plane plus λ times what obeying gains."""
        planes = self.sender.copy()
        for advice, deviations, weights in multipliers.by_advice():
            forces = weights.astype(float)
            gains = self.obedience(advice, deviations)
            planes[self.profiles_with(advice)] += np.einsum("r,rpd->pd", forces, gains)
        return planes

    def slopes(self, multipliers: RowWeights, moments: Array) -> Array:
        """Of the optimal value in `receivers`, from its multipliers and each profile's moments.

        By the envelope theorem, they are those of λ times the rows, with the policy held fixed.
        """
        slopes = np.zeros_like(self.receivers)
        for advice, deviations, weights in multipliers.by_advice():
            own = slopes[self.owners[advice]]
            profiles = self.profiles_with(advice)
            forces = weights.astype(float)[:, None, None] * moments[profiles]
            own[profiles] += forces.sum(0)
            np.subtract.at(own, self.profiles_with(deviations), forces)
        return slopes

    # The rest is for one receiver, whose reply depends on her mean alone.

    @property
    def receiver(self) -> Array:
        (planes,) = self.receivers
        return planes

    @cached_property
    def _replies(self) -> ties.Replies:
        return ties.Replies(torch.from_numpy(self.receiver))

    def advantages(self, action: int) -> Array:
        """u_a − u_b for every b, (actions, d + 1)."""
        return self.obedience(action, self.deviations(action))[:, 0]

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
