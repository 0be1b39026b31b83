"""See what autograd does not: a payoff's comparisons, and any other use of a tracked tensor."""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.autograd.forward_ad import unpack_dual

from ..._private_torch import tree_leaves, tree_map_only

COMPARISONS = {"gt", "ge", "lt", "le", "greater", "greater_equal", "less", "less_equal"}
STEPS = {"floor", "ceil", "round", "trunc", "sign", "sgn", "heaviside"}  # of their first argument
SHIFT, LEAST_SIZE = 1e-5, 1e-3  # a tracked number is shifted by this share of its size, or of that


class Switch(NamedTuple):
    """Some of the payoff's yes-or-no decisions, each (means, decisions)."""

    margins: Tensor  # smooth in the mean and in the parameters
    outcomes: Tensor  # they change where the margins cross some level


class Watch(torch.overrides.TorchFunctionMode):
    """Over a call on `count` means that are not tracked."""

    def __init__(self, count: int) -> None:
        super().__init__()
        self.count = count
        self.switches: list[Switch] = []
        self.tracked: list[Tensor] = []  # from outside the call
        self.has_seen_tangents = False  # of forward-mode differentiation
        self._seen: dict[int, Tensor] = {}

    def __torch_function__(
        self, func: Callable[..., Any], types: Any, args: tuple[Any, ...] = (), kwargs: Any = None
    ) -> Any:
        result = func(*args, **(kwargs or {}))
        operands = tree_leaves((args, kwargs))
        self.tracked += self._newly_tracked(operands)
        self._newly_tracked(tree_leaves(result))
        tensors = [item for item in operands if isinstance(item, Tensor)]
        self.has_seen_tangents |= any(unpack_dual(one).tangent is not None for one in tensors)
        name = getattr(func, "__name__", "").removeprefix("__").removesuffix("__")
        if name in COMPARISONS | STEPS and self.count in getattr(result, "shape", ()):
            margins = operands[0] * 1.0 - operands[1] * 1.0 if name in COMPARISONS else operands[0]
            axis = list(result.shape).index(self.count)
            parts = margins.expand(result.shape), result.detach()
            rows = [part.movedim(axis, 0).reshape(self.count, -1).clone() for part in parts]
            self.switches.append(Switch(*rows))
        return result

    def _newly_tracked(self, items: list[Any]) -> list[Tensor]:
        tracked = [item for item in items if isinstance(item, Tensor) and item.requires_grad]
        new = {id(tensor): tensor for tensor in tracked if id(tensor) not in self._seen}
        self._seen |= new
        return list(new.values())


class Shifted(torch.overrides.TorchFunctionMode):
    """Runs a payoff as if each tracked tensor were a little different. None is changed."""

    def __init__(self, sign: float) -> None:
        super().__init__()
        self.sign = sign

    def __torch_function__(
        self, func: Callable[..., Any], types: Any, args: tuple[Any, ...] = (), kwargs: Any = None
    ) -> Any:
        args, kwargs = tree_map_only(Tensor, self._shifted, (args, kwargs or {}))
        return func(*args, **kwargs)

    def _shifted(self, tensor: Tensor) -> Tensor:
        if not tensor.requires_grad:
            return tensor
        values = tensor.detach()
        # Each entry moves by another share, so that their effects do not cancel.
        shares = 2 + torch.arange(values.numel(), device=values.device).sin().view(values.shape)
        return values + (self.sign * SHIFT * shares * (values.abs() + LEAST_SIZE)).to(values)
