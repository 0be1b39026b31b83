"""The loss as one would write it without this package: float32, under autograd.

Each form takes states (m, d) and returns a function from sites, weights and ε to the moments
(M, m), (n, d + 1). All states have equal mass.
"""

from collections.abc import Callable

import torch
from torch import Tensor

Moments = Callable[[Tensor, Tensor, float], Tensor]


def loss(moments: Tensor, payoff: Callable[[Tensor], Tensor]) -> Tensor:
    masses = moments[:, -1]
    return -(masses * payoff(moments[:, :-1] / masses[:, None].clamp(min=1e-15))).sum()


def _lifted(states: Tensor) -> tuple[Tensor, Tensor]:
    """(y, 1), and the same times each state's mass."""
    lifted = torch.nn.functional.pad(states, (0, 1), value=1.0)
    return lifted, lifted / len(states)


def _planes(sites: Tensor, weights: Tensor, eps: float) -> Tensor:
    return torch.cat([2 * sites, (weights - sites.square().sum(1))[:, None]], 1) / eps


def broadcast(states: Tensor) -> Moments:
    weighted = _lifted(states)[1]
    return lambda x, g, eps: (
        ((g - (states[:, None] - x).square().sum(2)) / eps).softmax(1).T @ weighted
    )


def matmul(states: Tensor) -> Moments:
    """The softmax of one matmul, with a row for each state."""
    lifted, weighted = _lifted(states)
    return lambda x, g, eps: (lifted @ _planes(x, g, eps).T).softmax(1).T @ weighted


def matmul_transposed(states: Tensor) -> Moments:
    """The same with a row for each site, which vectorises better when sites are few."""
    lifted, weighted = _lifted(states)
    columns = lifted.T.contiguous()
    return lambda x, g, eps: (_planes(x, g, eps) @ columns).softmax(0) @ weighted


def matmul_compiled(states: Tensor) -> Moments:
    torch.compiler.reset()
    return torch.compile(matmul_transposed(states), dynamic=False)


def plain_keops(states: Tensor) -> Moments:
    from pykeops.torch import Vi, Vj

    weighted = _lifted(states)[1]
    backend = "GPU" if states.is_cuda else "CPU"

    def moments(sites: Tensor, weights: Tensor, eps: float) -> Tensor:
        # From distances: with affine scores, its float32 gradients are off by over 10%.
        scores = Vj(weights[:, None] / eps) - Vi(states / eps**0.5).sqdist(Vj(sites / eps**0.5))
        shares = (scores - Vi(scores.logsumexp(1, backend=backend))).exp()
        return (shares * Vi(weighted)).sum(0, backend=backend)

    return moments


# Each form, and the most (state, site) pairs that it is run on.
FORMS: dict[str, tuple[Callable[[Tensor], Moments], int]] = {
    "matmul": (matmul, 2**26),
    "matmul transposed": (matmul_transposed, 2**27),
    "matmul compiled": (matmul_compiled, 2**26),
    "broadcast": (broadcast, 2**26),
    "plain KeOps": (plain_keops, 2**26),
}
