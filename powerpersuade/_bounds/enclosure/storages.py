"""What is known of each tensor, kept by storage, so that views and writes in place just work."""

from typing import Any

import torch
from torch import Tensor
from torch.utils._pytree import tree_leaves

from . import refusals
from .marks import Known
from .refusals import NotProved


def storage_of(item: Any) -> int | None:
    """A number for it, which is its own for as long as the tensor lives."""
    if not isinstance(item, Tensor) or item.layout != torch.strided:
        return None
    with torch._C.DisableTorchFunction():
        return item.untyped_storage()._cdata


class Storages:
    """Those that depend on the means. Each is known as one flat row of entries."""

    def __init__(self) -> None:
        self._flat: dict[
            int | None, tuple[Tensor, Known]
        ] = {}  # the tensor keeps the number in use
        self._views: dict[Any, Known] = {}  # so that x * x can be told from x * y

    def vary(self, tree: Any) -> bool:
        return any(storage_of(leaf) in self._flat for leaf in tree_leaves(tree))

    def read(self, item: Any) -> Any:
        """What is known of it; a constant comes as it is, in float64 if it is a float."""
        if not isinstance(item, Tensor):
            return item
        if storage_of(item) not in self._flat:
            return item.to("cpu", torch.float64 if item.is_floating_point() else None)
        key = _view_key(item)
        if key not in self._views:
            self._views[key] = self._view(item)
        return self._views[key]

    def _view(self, tensor: Tensor) -> Known:
        owner, whole = self._flat[storage_of(tensor)]
        if owner.dtype != tensor.dtype or tensor.is_neg():
            raise NotProved(refusals.REINTERPRETED)

        def strided(part: Tensor) -> Tensor:
            shape = *part.shape[:-1], *tensor.shape
            strides = *part.stride()[:-1], *tensor.stride()
            return part.as_strided(shape, strides, part.storage_offset() + tensor.storage_offset())

        return whole.map(strided)

    def admit(self, tensor: Tensor, like: Known) -> None:
        """For a tensor that is about to be written into, and may be constant so far."""
        if self.vary(tensor):
            return
        size = tensor.untyped_storage().nbytes() // tensor.element_size()
        if not size:
            raise NotProved("the payoff resizes a tensor that it passes as out=; leave out= out")
        whole = Known.constant(tensor.as_strided((size,), (1,), 0), like)
        self._flat[storage_of(tensor)] = tensor, whole

    def write(self, tensor: Tensor, known: Known) -> None:
        known = known.spread_to(tensor.shape)
        if self.vary(tensor):
            self._overwrite(tensor, known)
        else:
            self._write_new(tensor, known)
        self._views[_view_key(tensor)] = known

    def _overwrite(self, tensor: Tensor, known: Known) -> None:
        owner, whole = self._flat[storage_of(tensor)]
        # A copy, since other enclosures may share its parts.
        self._flat[storage_of(tensor)] = owner, whole.map(torch.clone)
        self._views = {
            key: view for key, view in self._views.items() if key[0] != storage_of(tensor)
        }
        for target, source in zip(self._view(tensor).channels(), known.channels(), strict=True):
            target.copy_(source)

    def _write_new(self, tensor: Tensor, known: Known) -> None:
        """The strides of a new tensor are an order of its axes."""
        order = sorted(range(-tensor.ndim, 0), key=lambda axis: -tensor.stride()[axis])

        def flattened(part: Tensor) -> Tensor:
            channels = part.shape[: part.ndim - tensor.ndim]
            in_order = part.permute([*range(len(channels)), *order])
            return in_order.reshape(*channels, tensor.numel()).contiguous()

        self._flat[storage_of(tensor)] = tensor, known.map(flattened)

    def clear(self) -> None:
        self._flat.clear()
        self._views.clear()


def _view_key(tensor: Tensor) -> tuple[Any, ...]:
    place = tensor.shape, tensor.stride(), tensor.storage_offset()
    return storage_of(tensor), *place, tensor.dtype, tensor.is_neg()
