"""What +, − and * make of payoffs: a sum that remembers its terms."""

import copy
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, cast

import torch
from torch import Tensor, nn

from .._calling import MISFITS, TRIAL_MEANS, Caller, one_value_each
from .._inputs import as_number, to_numpy
from .base import Arithmetic, Payoff, hold, is_unaltered
from .finite_actions import FiniteActions, as_game
from .joint import summed_games

Part = tuple[Any, Payoff | None]  # a weight, and a payoff or else None for the constant 1


class Terms(NamedTuple):
    """A sum without its brackets. The weights are 0-d tensors, and may be tracked."""

    games: list[tuple[Tensor, FiniteActions]]
    others: list[tuple[Tensor, Payoff]]
    constant: Tensor


class Sum(Arithmetic, nn.Module):
    """Σ weight · payoff, with its terms kept apart so that `solve` can use their structure.

    Its games count as one, and ties go the way of their weighted sum. A weight may be a 0-d
    tensor; if it is an `nn.Parameter`, it trains.
    """

    def __init__(self, parts: Sequence[Part]) -> None:
        super().__init__()
        self._count = len(parts)
        for number, (weight, payoff) in enumerate(parts):
            as_number(weight, "the number beside a payoff")
            hold(self, f"weight_{number}", weight, ())
            setattr(self, f"term_{number}", payoff)

    def forward(self, means: Any) -> Tensor:
        """(k, d) -> (k,)."""
        games, others, constant = self._terms()
        means = self._as_means(means)
        parts = [(weight, _values(payoff, means)) for weight, payoff in others]
        if len(games) == 1 and games[0][0] > 0:
            parts.append((games[0][0], games[0][1](means)))
        elif games:
            parts.append((constant.new_ones(()), summed_games(games)(means)))
        return summed(parts, constant)

    def _as_means(self, means: Any) -> Tensor:
        """As the first of the library's payoffs among the terms reads them."""
        ours = [payoff for _, payoff in self._leaves() if isinstance(payoff, Arithmetic)]
        return cast(Arithmetic, ours[0])._as_means(means)

    def _parts(self) -> list[Part]:
        return [
            (getattr(self, f"weight_{number}"), getattr(self, f"term_{number}"))
            for number in range(self._count)
        ]

    def _leaves(self) -> Iterator[Part]:
        """Weights are multiplied out at each call, so that they follow a Parameter."""
        for weight, payoff in self._parts():
            if inner := as_sum(payoff):
                yield from ((weight * own, leaf) for own, leaf in inner._leaves())
            else:
                yield weight.reshape(()), payoff

    def _terms(self) -> Terms:
        games, others = [], []
        constant = torch.zeros((), dtype=torch.float64, device="cpu")
        for weight, payoff in self._leaves():
            if payoff is None:
                constant = constant + weight
            elif game := as_game(payoff):
                games.append((weight, game))
            else:
                others.append((weight, payoff))
        return Terms(games, others, constant)

    def _mapped(self, change: Callable[[Payoff], Payoff]) -> "Sum":
        """With each payoff changed, and the same weights. Itself, if none changes."""
        changes = {
            f"term_{number}": new
            for number, (_, old) in enumerate(self._parts())
            if old is not None and (new := change(old)) is not old
        }
        if not changes:
            return self
        changed = copy.copy(self)
        changed._modules = self._modules | changes  # type: ignore[operator]
        return changed


def as_sum(payoff: Any) -> Sum | None:
    """The payoff, if it is a sum and nothing hooks it."""
    return payoff if is_unaltered(payoff, Sum, {"forward"}) else None


def parts_of(summand: Any) -> list[Part]:
    """Of a payoff or a number. A sum gives its own, so that a long one is not deeply nested."""
    if whole := as_sum(summand):
        return whole._parts()
    return [(1.0, summand)] if callable(summand) else [(summand, None)]


def summed(parts: Sequence[tuple[Tensor, Tensor]], constant: Tensor) -> Tensor:
    """Σ weight · values + constant, on the values' device."""
    products = [weight.to(values) * values for weight, values in parts]
    return sum(products, constant.to(products[0]))


def values_of(terms: Sequence[tuple[Tensor, Payoff]], means: Tensor) -> Tensor:
    """Σ weight · payoff(means)."""
    parts = [(weight, _values(payoff, means)) for weight, payoff in terms]
    return summed(parts, means.new_zeros(()))


def _values(payoff: Payoff, means: Tensor) -> Tensor:
    rows = means.reshape(-1, means.shape[-1])
    try:
        values = payoff(rows.clone())
    except MISFITS:  # it may be written in NumPy
        values = Caller(payoff, to_numpy(rows[:TRIAL_MEANS])).on_tensor(rows)
    values = one_value_each(torch.as_tensor(values), len(rows))
    return values.to(rows).reshape(means.shape[:-1])
