"""Check what is asked about several receivers, and refuse what makes no sense for them."""

from typing import Any

import numpy as np

from ... import _inputs as inputs
from ..._payoffs import ties
from ..._payoffs.finite_actions import FiniteActions
from ..._payoffs.several.game import SeveralGame
from ..._payoffs.several.receivers import Receivers
from ..._priors.prior import Prior, check_prior
from ..constraints import as_pairs

ONE_A_PROFILE = (
    "a signal is a profile of advice, and the best policy sends as many as it needs, as often as "
    "it needs"
)


def refuse_limits(n_signals: Any, masses: Any, randomize: Any, reveal: Any, monotone: Any) -> None:
    if n_signals is not None:
        raise _senseless("n_signals", ONE_A_PROFILE)
    if masses is not None:
        raise _senseless("masses", ONE_A_PROFILE)
    if randomize is not None and not randomize:
        raise _senseless("randomize=False", "advice that is obeyed often has to be random")
    if reveal:
        raise _senseless("reveal=True", "advice already does all that revealing the state could do")
    if monotone:
        raise _senseless("monotone=True", "advice that is obeyed often has to be random")


def _senseless(argument: str, reason: str) -> ValueError:
    return ValueError(f"{argument} cannot go with Receivers: {reason}; leave it out")


def _check_fit(prior: Prior, receivers: Receivers) -> None:
    law = check_prior(prior)._law
    is_one_category = prior.dim == 1 and law.low == law.high == 1
    if receivers._is_table and law.corners is None and not is_one_category:
        raise ValueError(
            "these Receivers have an entry for each of finitely many states, so they need "
            "Prior.categorical; for a state that is a number or a vector, give Receivers the "
            "slopes and the constant"
        )


def game_for(prior: Prior, receivers: Receivers) -> SeveralGame:
    _check_fit(prior, receivers)
    return receivers._game(prior.dim, prior.names)


def payoff_for(prior: Prior, receivers: Receivers) -> FiniteActions:
    """For one receiver who knows nothing."""
    _check_fit(prior, receivers)
    return receivers._as_payoff(prior.dim, prior.names)


def further(prior: Prior, first: Receivers, other: Any, name: str) -> Receivers:
    """`other`, if it differs from the first only in the sender's payoff."""
    if not isinstance(other, Receivers):
        raise TypeError(
            f"{name} must be Receivers with the same utilities as the first, and with the payoff "
            f"as its sender, not {type(other).__name__}"
        )
    if difference := _difference(prior, first, other):
        raise ValueError(
            f"{name} {difference}. It must be the same game as the first Receivers, in the same "
            "order, with only another sender"
        )
    other._check_names(first._names, first._action_names, name)
    return other


def _difference(prior: Prior, first: Receivers, other: Receivers) -> str:
    ours, theirs = (one._private_game(prior.dim, prior.names) for one in (first, other))
    if ours.counts != theirs.counts:
        return f"has the actions {theirs.counts} and not {ours.counts}"
    if first._private != other._private:
        return "differs in private"
    if not prior.names and len({first._state_names, other._state_names} - {None}) > 1:
        return "lists other states, which the prior has no names to match"
    if not all(
        np.array_equal(one.labels, two.labels)
        for one, two in zip(ours.players, theirs.players, strict=True)
    ):
        return "differs in knows"
    if ties.differences(ours.utilities, theirs.utilities).any():
        return "has other utilities"
    return ""


def as_floors(prior: Prior, first: Receivers, at_least: Any) -> list[tuple[Receivers, float]]:
    return [
        (
            further(prior, first, payoff, f"the payoff of at_least[{k}]"),
            inputs.as_number(level, f"the level of at_least[{k}]"),
        )
        for k, (payoff, level) in enumerate(as_pairs(at_least))
    ]
