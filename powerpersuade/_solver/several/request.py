"""Check what is asked about several receivers, and refuse what makes no sense for them."""

from typing import Any

import numpy as np

from ... import _inputs as inputs
from ..._inputs import Array
from ..._payoffs import ties
from ..._payoffs.several.game import SeveralGame
from ..._payoffs.several.receivers import Receivers
from ..._priors.prior import Prior, check_prior
from ..constraints import as_pairs

ONE_A_PROFILE = (
    "a signal is a profile of advice, and the best policy sends as many as it needs, as often as "
    "it needs"
)


def refuse_limits(n_signals: Any, masses: Any, randomize: Any, reveal: Any) -> None:
    reasons = {
        "n_signals": n_signals is not None and ONE_A_PROFILE,
        "masses": masses is not None and ONE_A_PROFILE,
        "randomize=False": (
            randomize is not None
            and not randomize
            and "advice that is obeyed often has to be random"
        ),
        "reveal=True": reveal and "advice already does all that revealing the state could do",
    }
    for argument, reason in reasons.items():
        if reason:
            raise ValueError(f"{argument} cannot go with Receivers: {reason}; leave it out")


def game_for(prior: Prior, receivers: Receivers) -> SeveralGame:
    check_prior(prior)
    if receivers._knows is not None and prior._law.corners is None:
        raise ValueError(
            "knows gives a label for each of finitely many states, so it needs Prior.categorical"
        )
    return receivers._game(prior.dim, prior.names)


def further(prior: Prior, first: Receivers, other: Any, name: str) -> Receivers:
    """`other`, if it differs from the first only in the sender's payoff."""
    if not isinstance(other, Receivers):
        raise TypeError(
            f"{name} must be Receivers with the same utilities as the first, and with the payoff "
            f"as its sender, not {type(other).__name__}"
        )
    ours, theirs = (one._private_game(prior.dim, prior.names) for one in (first, other))
    differences = {
        f"has the actions {theirs.counts} and not {ours.counts}": ours.counts != theirs.counts,
        "differs in private": first._private != other._private,
        "differs in knows": not _are_same_labels(ours.knows, theirs.knows),
    }
    problem = next((words for words, holds in differences.items() if holds), "")
    if not problem and ties.differences(ours.utilities, theirs.utilities).any():
        problem = "has other utilities"
    if problem:
        raise ValueError(
            f"{name} {problem}. It must be the same game as the first Receivers, in the same "
            "order, with only another sender"
        )
    return other


def _are_same_labels(ours: Array | None, theirs: Array | None) -> bool:
    """Whether they part the states in the same way."""
    if ours is None or theirs is None or ours.shape != theirs.shape:
        return ours is theirs
    for one, other in zip(ours[:, :-1], theirs[:, :-1], strict=True):
        pairs = np.unique(np.column_stack([one, other]), axis=0)
        if not len(pairs) == len(set(one)) == len(set(other)):
            return False
    return True


def as_floors(prior: Prior, first: Receivers, at_least: Any) -> list[tuple[Receivers, float]]:
    return [
        (
            further(prior, first, payoff, f"the payoff of at_least[{k}]"),
            inputs.as_number(level, f"the level of at_least[{k}]"),
        )
        for k, (payoff, level) in enumerate(as_pairs(at_least))
    ]
