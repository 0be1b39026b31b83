"""Run a user's payoff, unchanged, so that nothing can use the means but through the tracer.

The payoff gets tensors that have no memory of their own. An operator reaches their numbers only
through the `Seal`, which hands it to the tracer. Any other way either calls the tensor's own hooks,
which refuse, or finds nothing to read. So a result that was not traced cannot depend on the means.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ..._private_torch import tree_leaves, tree_map
from . import refusals
from .forms import Form
from .marks import Known
from .refusals import NotProved
from .storages import storage_of
from .structure import Structure
from .tracing import BasicMode, Tracer

# Methods of a tensor that use its memory without an operator.
EXITS = {
    **dict.fromkeys(("numpy", "__array__", "tolist", "apply_", "map_", "map2_"), refusals.NUMPY),
    **dict.fromkeys(("__dlpack__", "data_ptr", "const_data_ptr", "share_memory_"), refusals.MEMORY),
    **dict.fromkeys(("storage", "untyped_storage", "_typed_storage"), refusals.MEMORY),
    **dict.fromkeys(("__reduce_ex__", "__deepcopy__", "__repr__", "__format__"), refusals.COPIED),
}


class Enclosure(NamedTuple):
    values: Tensor  # (k,), at the means that were given
    form: Form  # (k,)
    entries: int  # of all the tensors that were enclosed on the way
    calls: int


def enclose(
    payoff: Callable[[Tensor], Any], means: Tensor, form: Form, structure: Structure | None = None
) -> Enclosure:
    """The payoff at `means`, and all that it can be where they range over `form` instead."""
    marks = torch.zeros(1, *means.shape, dtype=torch.bool)
    if structure:
        marks = structure.first_marks(len(means))
    means = means.clone()
    tracer = Tracer(means, Known(form, marks), structure)
    try:
        values = _run_sealed(payoff, means, tracer)
        result = tracer.known(values)
    finally:
        tracer.clear()  # the payoff may have kept a tensor, and through it the tracer
    if structure:
        structure.close(result)
    flat = result.form.map(lambda part: part.flatten(-values.ndim))
    return Enclosure(values.flatten().to("cpu", torch.float64), flat, tracer.entries, tracer.calls)


def _run_sealed(payoff: Callable[[Tensor], Any], means: Tensor, tracer: Tracer) -> Tensor:
    seal = Seal(tracer, means)
    try:
        given = Sealed(means, seal)
        with torch.no_grad(), tracer, seal:
            values = payoff(given)
    except Exception as error:
        tracer.refuse(refusals.crashed(error))
    finally:
        seal.own.clear()
    if tracer.refusal:
        raise NotProved(tracer.refusal)
    return _opened(values)


class Sealed(Tensor):
    """Stands for `contents`. Once the trace is over, it acts as they do."""

    contents: Tensor
    seal: "Seal"

    def __new__(cls, contents: Tensor, seal: "Seal") -> "Sealed":
        with torch.inference_mode(False):  # or torch could not make it a view of another
            sealed = Tensor._make_wrapper_subclass(
                cls,
                contents.shape,
                strides=contents.stride(),
                storage_offset=contents.storage_offset(),
                dtype=contents.dtype,
                device=contents.device,
            )
        torch._C._set_throw_on_mutable_data_ptr(sealed)  # or DLPack would export a null pointer
        sealed.contents = contents
        sealed.seal = seal
        return sealed

    @classmethod
    def __torch_function__(cls, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}
        # torch.tensor turns hooks off while it reads a list, and so can the user.
        is_hidden = torch._C._dispatch_tls_is_dispatch_key_excluded(torch._C.DispatchKey.Python)
        name = getattr(func, "__name__", "")
        if is_hidden or name in EXITS or func == _SET_DATA:
            return _outside_the_trace(func, args, kwargs, EXITS.get(name, refusals.NUMPY))
        with torch._C.DisableTorchFunctionSubclass():
            return func(*args, **kwargs)

    @classmethod
    def __torch_dispatch__(  # type: ignore[override]
        cls, func: Any, types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        """It is called only where the seal is not in force."""
        return _outside_the_trace(func, args, kwargs or {}, refusals.UNSEEN)


_SET_DATA = Tensor.data.__set__  # type: ignore[attr-defined]


def _opened(item: Any) -> Any:
    return item.contents if isinstance(item, Sealed) else item


def _outside_the_trace(func: Any, args: Any, kwargs: dict[str, Any], reason: str) -> Any:
    for item in tree_leaves((args, kwargs)):
        if isinstance(item, Sealed):
            item.seal.give_up(item.contents, reason)
    args, kwargs = tree_map(_opened, (args, kwargs))
    return func(*args, **kwargs)


class Seal(BasicMode):
    """Opens each operator's arguments and seals its results. Any may later hold the means."""

    def __init__(self, tracer: Tracer, means: Tensor) -> None:
        super().__init__()
        self.tracer = tracer
        self.own = {storage_of(means): means}  # storages to which only sealed tensors lead

    def give_up(self, contents: Tensor, reason: str) -> None:
        """Something that is not traced gets at these contents."""
        if self.tracer.storages.vary(contents):
            self.tracer.refuse(reason)
        self.own.pop(storage_of(contents), None)

    def run(self, func: Any, args: Any, kwargs: dict[str, Any]) -> Any:
        given = {id(_opened(item)): item for item in tree_leaves((args, kwargs))}
        args, kwargs = tree_map(_opened, (args, kwargs))
        old = set(map(storage_of, tree_leaves((args, kwargs))))

        def sealed(item: Any) -> Any:
            if not isinstance(item, Tensor):
                return item
            storage = storage_of(item)
            if storage not in old and _is_ordinary(item):
                self.own[storage] = item
            if storage not in self.own and self.tracer.storages.vary(item):
                self.tracer.refuse(refusals.OLD_BUFFER)
            if id(item) in given:
                return _in_step(given[id(item)])
            return Sealed(item, self) if storage in self.own else item

        return tree_map(sealed, func(*args, **kwargs))


def _is_ordinary(tensor: Tensor) -> bool:
    is_real = not (tensor.is_complex() or tensor.is_quantized)
    return type(tensor) is Tensor and tensor.layout == torch.strided and is_real


def _in_step(tensor: Tensor) -> Tensor:
    """With the shape that an operator has given its contents in place."""
    if isinstance(tensor, Sealed):
        contents = tensor.contents
        with torch._C.DisableTorchFunction(), torch._C._DisableTorchDispatch():
            if (tensor.shape, tensor.stride()) != (contents.shape, contents.stride()):
                tensor.as_strided_(contents.shape, contents.stride())
    return tensor
