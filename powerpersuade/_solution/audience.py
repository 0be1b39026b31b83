"""What a solution knows of several receivers: their names, and whether they would obey it."""

from typing import Any, NamedTuple

import numpy as np

from .._inputs import Array
from .._payoffs.several.game import SeveralGame
from .._payoffs.ties import DOUBLE_TIE
from .._planes import lift
from .policies.pooling import MOMENT_ROUNDING
from .saving.section import Document, Section, require

MEAN_ROUNDING = 1e-7  # of the reach: the most that is put down to rounding in a signal's mean
SLIVER = MOMENT_ROUNDING / MEAN_ROUNDING  # a lighter signal's mean may be off by more


class Audience(NamedTuple):
    names: tuple[str, ...]
    action_names: tuple[tuple[str, ...], ...] | None  # of each receiver
    private: bool
    # Where one public signal leads to several profiles, by what they know: its number in each.
    messages: Array | None = None
    sampled_states: int = 0  # over which `full_information` is a mean, if it is not over all

    def columns(self, actions: Array) -> list[tuple[str, list[Any]]]:
        """Each receiver's name, and her action after each signal: its name, or else its number."""
        numbers = actions.T.tolist()
        if self.action_names is None:
            return list(zip(self.names, numbers, strict=True))
        each = zip(self.names, self.action_names, numbers, strict=True)
        return [(name, [menu[action] for action in hers]) for name, menu, hers in each]

    def profiles(self, actions: Array) -> list[str]:
        """Such as "(invest, wait)"."""
        columns = [column for _, column in self.columns(actions)]
        words = [f"({', '.join(map(str, profile))})" for profile in zip(*columns, strict=True)]
        if self.messages is None:
            return words
        return [f"{profile}, message {k}" for profile, k in zip(words, self.messages, strict=True)]

    def write(self) -> Document:
        return self._asdict()

    @classmethod
    def read(cls, saved: Section, signals: int) -> "Audience":
        names = saved.names("names")
        require(names, "the audience has no names")
        assert names
        messages = saved.optional_array("messages", signals)
        return cls(
            names,
            _read_menus(saved, len(names)) if saved.has("action_names") else None,
            saved.typed("private", bool),
            None if messages is None else messages.astype(int),
            int(saved.number("sampled_states")),
        )


def _read_menus(saved: Section, count: int) -> tuple[tuple[str, ...], ...]:
    menus = saved.typed("action_names", list)
    are_lists = len(menus) == count and all(isinstance(menu, list) for menu in menus)
    are_text = are_lists and all(isinstance(name, str) for menu in menus for name in menu)
    require(are_text, "action_names must have a list of strings for each receiver")
    return tuple(map(tuple, menus))


def is_obeyed(game: SeveralGame, profiles: Array, moments: Array, reach: Array | None) -> bool:
    """By the rule for ties: no row is behind by more than ten digits of its terms.

    `reach` is the usual size of each coordinate, unless the prior is on categories. Elsewhere a
    moment is a long sum whose terms may cancel, and it is allowed the rounding of that. For a
    sliver that allowance can excuse anything, so the other signals must be obeyed without it.
    """
    by_ties = DOUBLE_TIE * np.abs(moments)
    if reach is None:
        return not game.in_broken_rows(profiles, moments, by_ties).any()
    if game.in_broken_rows(profiles, moments, by_ties + MOMENT_ROUNDING * lift(reach)).any():
        return False
    masses = moments[:, -1]
    allowances = by_ties + np.outer(
        np.minimum(MEAN_ROUNDING * masses, MOMENT_ROUNDING), lift(reach)
    )
    sure = ~game.in_broken_rows(profiles, moments, allowances) | (masses >= SLIVER)
    return not game.in_broken_rows(profiles[sure], moments[sure], allowances[sure]).any()
