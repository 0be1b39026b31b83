"""The payoff from a receiver who picks one of finitely many actions."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from .._inputs import Array, as_array, lined_up
from .._planes import lift_tensor
from .._tables import matching, row_labels, table_of
from .base import as_means, hold

SINGLE_TIE, DOUBLE_TIE = 2e-7, 1e-10  # relative; a mean is a sum, and carries its rounding


class FiniteActions(nn.Module):
    """Φ(b) = v_a(b), where the action a maximises the receiver's utility u_a(b).

    Ties go to the sender. Utilities that agree to about ten digits count as tied.
    `solve` finds the global optimum of such a game. As the payoff of a `LaguerrePersuasion`,
    the receiver's choice is smoothed over a distance of √eps / 8, so that there is a gradient.

    Parameters
    ----------
    receiver : (actions, d + 1)
        A row an action: d slopes, then the constant.
    sender : (actions, d + 1) or (actions,)
        The same, or one number an action.
    """

    receiver: Tensor
    sender: Tensor

    def __init__(self, receiver: Any, sender: Any) -> None:
        super().__init__()
        if row_labels(sender) or table_of(sender):
            sender = _in_order_of(sender, receiver)
        theirs, ours = as_array(receiver, "receiver"), as_array(sender, "sender")
        if theirs.ndim != 2 or theirs.shape[1] < 2 or not len(theirs):
            raise ValueError(
                f"receiver has shape {theirs.shape}; expected (actions, d + 1): "
                "d slopes, then the constant"
            )
        if ours.shape not in (theirs.shape, theirs.shape[:1], (len(theirs), 1)):
            raise ValueError(
                f"sender has shape {ours.shape} but receiver has {theirs.shape}; "
                f"expected the same, or ({len(theirs)},)"
            )
        hold(self, "receiver", receiver, theirs.shape)
        hold(self, "sender", sender, ours.shape)

    def forward(self, means: Any) -> Tensor:
        """The sender's utility at each mean: (k, d) -> (k,)."""
        return self._obeyed(means).amax(-1)

    def action(self, means: Any) -> Tensor:
        """The row number of the action taken at each mean: (k, d) -> (k,)."""
        return self._obeyed(means).argmax(-1)

    def _utilities(self, like: Tensor) -> tuple[Tensor, Tensor]:
        """The receiver's and the sender's planes, each (actions, d + 1)."""
        receiver = self.receiver.to(like)
        sender = self.sender.to(like).reshape(len(receiver), -1)
        return receiver, nn.functional.pad(sender, (receiver.shape[1] - sender.shape[1], 0))

    def _lifted(self, means: Any) -> Tensor:
        dim = self.receiver.shape[1] - 1
        return lift_tensor(
            as_means(means, dim, f"the payoff's receiver has {dim} slopes an action")
        )

    def _obeyed(self, means: Any) -> Tensor:
        """The sender's utility from each action, or −∞ where the receiver would not take it."""
        points = self._lifted(means)[..., None, :]  # (k, 1, d + 1)
        receiver, sender = self._utilities(points)
        # Differences first: a constant that all actions share must not widen the tie.
        best = (points * (receiver - receiver[0])).sum(-1).argmax(-1)
        terms = points * (receiver[best][..., None, :] - receiver)  # (k, actions, d + 1)
        rounding = DOUBLE_TIE if points.dtype == torch.float64 else SINGLE_TIE
        tied = terms.sum(-1) <= rounding * terms.abs().sum(-1)
        return torch.where(tied, (points * sender).sum(-1), -np.inf)

    def _smoothed(self, means: Tensor, width: Tensor) -> Tensor:
        """Φ for a receiver whose choice is blurred over `width` round each line of indifference."""
        points = self._lifted(means)
        receiver, sender = self._utilities(points)
        gaps = receiver[:, None] - receiver  # (actions, actions, d + 1)
        steepness = gaps[..., :-1].detach().norm(dim=-1, keepdim=True)
        parallel = steepness == 0
        margins = torch.einsum("kd,abd->kab", points, gaps / torch.where(parallel, 1, steepness))
        gains = points @ sender.T  # (k, actions)
        loses = (margins < 0) | ((margins == 0) & (gains[:, :, None] < gains[:, None]))
        soft = nn.functional.logsigmoid(margins / width)
        beats = torch.where(parallel[..., 0], torch.where(loses, -np.inf, 0), soft)
        return (beats.sum(-1).softmax(-1) * gains).sum(-1)

    def extra_repr(self) -> str:
        return f"actions={len(self.receiver)}, dim={self.receiver.shape[1] - 1}"


def _in_order_of(sender: Any, receiver: Any) -> Array:
    """The sender's table, with its rows and columns where the receiver has them."""
    utilities = lined_up(sender, receiver, "sender's actions", "receiver")
    ours, theirs = table_of(sender), table_of(receiver)
    if ours and theirs and len(ours.labels) > 1:
        order = matching(ours.labels, theirs.labels, "sender's columns", "receiver")
        return utilities if order is None else utilities[:, order]
    return utilities
