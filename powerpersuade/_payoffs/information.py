"""What a belief has learnt, as a payoff."""

import copy
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from .._inputs import Array, Names, to_numpy
from .._labels import matching
from .._priors.prior import Prior
from .base import Arithmetic, as_means, is_unaltered


class MutualInformation(Arithmetic, nn.Module):
    """Φ(b) = Σ_s b_s log(b_s / prior_s), in nats, for a belief b over finitely many states.

    Its mean under a policy is the mutual information of the signal and the state. `solve` finds and
    proves the optimum of `game - c * cost`, and of a game under `at_least=[(-cost, -cap)]`.

    Parameters
    ----------
    prior : Prior
        From `Prior.categorical`. Its states are matched by name to those of the problem's prior.
    """

    probabilities: Tensor

    def __init__(self, prior: Prior) -> None:
        super().__init__()
        if not isinstance(prior, Prior):
            raise TypeError(f"prior must be a Prior.categorical, not {type(prior).__name__}")
        law = prior._law
        if law.corners is None and not _is_one_category(prior):
            raise ValueError(
                "prior must be from Prior.categorical: the mutual information depends on the whole "
                "belief, and a mean tells that only if the states are categories"
            )
        corners = np.zeros(1, dtype=int) if law.corners is None else law.corners
        probabilities = np.bincount(corners, law.support.cloud().masses, prior.dim)
        self.register_buffer("probabilities", torch.from_numpy(probabilities))
        self._state_names = prior.names

    def forward(self, means: Any) -> Tensor:
        """The divergence of each belief from the prior: (k, states) -> (k,)."""
        beliefs = self._as_means(means)
        if beliefs.requires_grad:  # b log b has no finite slope at 0
            own = beliefs * beliefs.clamp(min=torch.finfo(beliefs.dtype).tiny).log()
        else:
            beliefs = beliefs.clamp(min=0)
            own = torch.xlogy(beliefs, beliefs)
        return (own - torch.xlogy(beliefs, self.probabilities.to(beliefs))).sum(-1)

    def _as_means(self, means: Any) -> Tensor:
        count = len(self.probabilities)
        owner = f"the mutual information is over {count} states"
        return as_means(means, count, owner, self._state_names)

    def _matched(self, dim: int, names: Names) -> "MutualInformation":
        """With its states in the order of another prior's."""
        count = len(self.probabilities)
        if count != dim:
            raise ValueError(
                f"the prior has dimension {dim} but the mutual information is over {count} states"
            )
        order = matching(
            self._state_names, names or range(dim), "MutualInformation's prior", "the prior"
        )
        if order is None:
            return self
        moved = copy.deepcopy(self)
        moved.probabilities = self.probabilities[order]
        moved._state_names = names
        return moved

    def _reference(self) -> Array:
        return to_numpy(self.probabilities)

    def extra_repr(self) -> str:
        return f"states={len(self.probabilities)}"


def as_information(payoff: Any) -> MutualInformation | None:
    """The payoff, if it is the mutual information and nothing overrides or hooks it."""
    return payoff if is_unaltered(payoff, MutualInformation, {"forward"}) else None


def _is_one_category(prior: Prior) -> bool:
    law = prior._law
    return prior.dim == 1 and law.atomic and law.low[0] == law.high[0] == 1
