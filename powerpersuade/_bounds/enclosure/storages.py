"""What is known of each tensor, kept by storage, so that views and writes in place just work."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ..._private_torch import tree_leaves
from . import refusals
from .forms import Form, Rescaled
from .marks import Known
from .refusals import NotProved


def storage_of(item: Any) -> int | None:
    """A number for it, which is its own for as long as the tensor lives."""
    if not isinstance(item, Tensor) or item.layout != torch.strided:
        return None
    with torch._C.DisableTorchFunction():
        return item.untyped_storage()._cdata


class _Stored(NamedTuple):
    tensor: Tensor  # which keeps the storage's number in use
    known: Known  # of all that the storage holds
    order: tuple[int, ...]  # in which the axes of `known` run through it, counted from the end


@dataclass(frozen=True)
class _Window:
    """The entries of a storage that a tensor shows."""

    order: tuple[int, ...]
    shape: torch.Size
    strides: tuple[int, ...]
    offset: int

    @classmethod
    def of(cls, tensor: Tensor, order: tuple[int, ...]) -> "_Window":
        axes = zip(tensor.shape, tensor.stride(), strict=True)
        strides = tuple(0 if length == 1 else stride for length, stride in axes)
        return cls(order, tensor.shape, strides, int(tensor.storage_offset()))

    def __call__(self, part: Tensor) -> Tensor:
        flat = _flattened(part, self.order)
        shape = *flat.shape[:-1], *self.shape
        strides = *flat.stride()[:-1], *self.strides
        return flat.as_strided(shape, strides, flat.storage_offset() + self.offset)


def _flattened(part: Tensor, order: tuple[int, ...]) -> Tensor:
    channels = part.ndim - len(order)
    in_order = part.permute([*range(channels), *order])
    return in_order.contiguous().view(*part.shape[:channels], part.shape[channels:].numel())


class Storages:
    """Those that depend on the means."""

    def __init__(self) -> None:
        self._stored: dict[int | None, _Stored] = {}
        self._views: dict[tuple[Form, _Window], Form] = {}  # so that x * x can be told from x * y

    def vary(self, tree: Any) -> bool:
        return any(storage_of(leaf) in self._stored for leaf in tree_leaves(tree))

    def read(self, item: Any) -> Any:
        """What is known of it; a constant comes as it is, in float64 if it is a float."""
        if not isinstance(item, Tensor):
            return item
        stored = self._stored.get(storage_of(item))
        if stored is None:
            return item.to("cpu", torch.float64 if item.is_floating_point() else None)
        if stored.tensor.dtype != item.dtype or item.is_neg():
            raise NotProved(refusals.REINTERPRETED)
        window = _Window.of(item, stored.order)
        return Known(self._view(stored.known.form, window), window(stored.known.marks))

    def _view(self, form: Form, window: _Window) -> Form:
        """It is made from the same view of whatever the form was made from."""
        if (form, window) in self._views:
            return self._views[form, window]
        view = self._views[form, window] = form.map(window)
        if form.log_of:
            view.log_of = self._view(form.log_of, window)
        if form.source and form.source.base.shape == form.shape:
            base, *numbers = form.source
            factor, offset = (
                window(number.expand(form.shape)) if isinstance(number, Tensor) else number
                for number in numbers
            )
            view.source = Rescaled(self._view(base, window), factor, offset)
        return view

    def admit(self, tensor: Tensor, like: Known) -> None:
        """For a tensor that is about to be written into, and may be constant so far."""
        if self.vary(tensor):
            return
        size = tensor.untyped_storage().nbytes() // tensor.element_size()
        if not size:
            raise NotProved(refusals.RESIZED)
        whole = Known.constant(tensor.as_strided((size,), (1,), 0), like)
        self._stored[storage_of(tensor)] = _Stored(tensor, whole, (-1,))

    def write(self, tensor: Tensor, known: Known) -> None:
        known = known.spread_to(tensor.shape)
        if before := self._stored.get(storage_of(tensor)):
            stored = _overwritten(before, tensor, known)
        else:  # the strides of a new tensor are an order of its axes
            order = sorted(range(-tensor.ndim, 0), key=lambda axis: -tensor.stride()[axis])
            stored = _Stored(tensor, known, tuple(order))
        self._stored[storage_of(tensor)] = stored
        self._views[stored.known.form, _Window.of(tensor, stored.order)] = known.form

    def clear(self) -> None:
        self._stored.clear()
        self._views.clear()


def _overwritten(before: _Stored, tensor: Tensor, known: Known) -> _Stored:
    """A copy, since other enclosures may share the parts of the old one."""
    whole = before.known.map(lambda part: _flattened(part, before.order).clone())
    target = whole.map(_Window.of(tensor, (-1,)))
    for old, new in zip(target.channels(), known.channels(), strict=True):
        old.copy_(new)
    return _Stored(before.tensor, whole, (-1,))
