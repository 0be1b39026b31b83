"""Run a user's payoff, unchanged, and carry an enclosure beside each tensor that it makes.

The payoff runs on real numbers. Enclosures are kept by storage, so views and writes in place work
as in torch. Any way of taking numbers out of a tensor that depends on the means is refused.
"""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map

from .forms import LEFT_DOMAIN, Form, NotProved
from .rules import BITWISE, BRANCH, RULES, hides_nan

NUMPY = "the payoff takes numbers out of torch, as NumPy does"
EXITS = {
    **dict.fromkeys(
        ("item", "__bool__", "__float__", "__int__", "__index__", "equal", "allclose"), BRANCH
    ),
    **dict.fromkeys(
        ("numpy", "__array__", "tolist", "__dlpack__", "apply_", "map_", "map2_"), NUMPY
    ),
    **dict.fromkeys(
        ("data_ptr", "storage", "untyped_storage", "__reduce_ex__", "__deepcopy__"), NUMPY
    ),
    **dict.fromkeys(("__repr__", "__format__"), NUMPY),
}
# These read a list of tensors number by number.
MAKERS = ("tensor", "as_tensor", "new_tensor", "asarray")
SHAPE_ONLY = {f"{stem}_like" for stem in ("zeros", "ones", "empty", "full")} | {
    f"new_{stem}" for stem in ("zeros", "ones", "empty", "full")
}


def enclose(payoff: Callable[[Tensor], Any], means: Tensor, form: Form) -> tuple[Tensor, Form, int]:
    """The payoff at `means`, its enclosure where they range over `form`, and the work it took."""
    tracer, given = _Tracer(form), means.clone()
    tracer.write(given, form)
    with torch.no_grad(), _Guard(tracer), tracer:
        values = payoff(given)
    if tracer.refusal:  # the payoff may have caught it
        raise tracer.refusal
    if not isinstance(values, Tensor):
        raise NotProved(NUMPY)
    result = tracer.read(values)
    result = result if isinstance(result, Form) else Form.constant(result, form)
    flat = Form(
        result.linear.flatten(1), *(a.flatten() for a in (result.error, result.low, result.high))
    )
    return values.flatten().to("cpu", torch.float64), flat, tracer.numbers


def _storage(tensor: Tensor) -> int:
    with torch._C.DisableTorchFunction():
        return tensor.untyped_storage()._cdata


class _Guard(TorchFunctionMode):
    def __init__(self, tracer: "_Tracer") -> None:
        super().__init__()
        self.tracer = tracer

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        name = getattr(func, "__name__", "")
        if name in EXITS and self.tracer.varies((args, kwargs)):
            raise self.tracer.refuse(EXITS[name])
        if name in MAKERS and self.tracer.varies(
            [a for a in (*args, *(kwargs or {}).values()) if not isinstance(a, Tensor)]
        ):
            raise self.tracer.refuse(NUMPY)
        return func(*args, **(kwargs or {}))


class _Tracer(TorchDispatchMode):
    def __init__(self, like: Form) -> None:
        super().__init__()
        self.like, self.numbers = like, 0
        self.refusal: NotProved | None = None
        self.flat: dict[
            int, tuple[Tensor, Form]
        ] = {}  # the tensor keeps its storage's number in use
        self.views: dict[Any, Form] = {}  # so that x * x can be told from x * y

    @classmethod
    def _should_skip_dynamo(cls) -> bool:
        return False  # or torch would import its compiler, which takes longer than a proof

    def refuse(self, reason: str) -> NotProved:
        self.refusal = self.refusal or NotProved(reason)
        return self.refusal

    def varies(self, tree: Any) -> bool:
        return any(
            isinstance(leaf, Tensor) and _storage(leaf) in self.flat for leaf in tree_leaves(tree)
        )

    def read(self, item: Any) -> Any:
        if not isinstance(item, Tensor):
            return item
        if _storage(item) not in self.flat:
            return item.to("cpu", torch.float64 if item.is_floating_point() else None)
        key = _storage(item), item.shape, item.stride(), item.storage_offset()
        if key not in self.views:
            self.views[key] = self._view(item)
        return self.views[key]

    def _view(self, tensor: Tensor) -> Form:
        owner, whole = self.flat[_storage(tensor)]
        if owner.dtype != tensor.dtype:
            raise self.refuse(NUMPY)
        shape, strides, start = tensor.shape, tensor.stride(), tensor.storage_offset()
        view = whole.map(
            lambda a: a.as_strided(
                (*a.shape[:-1], *shape), (*a.stride()[:-1], *strides), a.storage_offset() + start
            )
        )
        view.undefined = whole.undefined
        return view

    def write(self, tensor: Tensor, form: Form, before: Tensor | None = None) -> None:
        """`before` is what the storage held, if this writes into a tensor that was constant."""
        key, undefined = _storage(tensor), form.undefined
        if key in self.flat or before is not None:
            whole = self.flat[key][1] if before is None else Form.constant(before, self.like)
            self.flat[key] = tensor, whole.map(torch.clone)  # other enclosures may share its parts
            self.views.clear()
            for target, source in zip(self._view(tensor).channels(), form.channels(), strict=True):
                target.copy_(source)
            undefined |= whole.undefined
        else:  # a new tensor, whose strides are an order of its axes
            order = sorted(range(-tensor.ndim, 0), key=lambda axis: -tensor.stride()[axis])
            spread = form.spread_to(tensor.shape)
            self.flat[key] = (
                tensor,
                Form(
                    spread.linear.permute(0, *order).reshape(len(form.linear), -1).contiguous(),
                    *(
                        a.permute(order).reshape(-1).contiguous()
                        for a in (spread.error, spread.low, spread.high)
                    ),
                ),
            )
            self.read(tensor).log_of = form.log_of
            self.read(tensor).undefined = undefined
        self.flat[key][1].undefined = undefined
        self.numbers += tensor.numel()

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs, name = kwargs or {}, func.__name__.split(".")[0]
        if torch.Tag.nondeterministic_seeded in func.tags:
            raise self.refuse("the payoff draws random numbers")
        is_view = func.is_view or name in (
            "_unsafe_view",
            "unsafe_split",
            "squeeze_",
            "unsqueeze_",
            "t_",
            "transpose_",
        )
        if is_view or name in SHAPE_ONLY or not self.varies((args, kwargs)):
            return func(*args, **kwargs)
        options = {key: value for key, value in kwargs.items() if key != "out"}
        target = args[0] if name.endswith("_") else kwargs.get("out")
        forms = self._enclosed(name.removesuffix("_"), args, options)
        before = None
        if target is not None and not self.varies(target):
            size = target.untyped_storage().nbytes() // target.element_size()
            if not size:
                raise self.refuse("the payoff resizes a tensor that it passes as out=")
            before = target.as_strided((size,), (1,), 0).to("cpu", torch.float64, copy=True)
        result = func(*args, **kwargs)
        pairs = zip(tree_leaves(result), forms, strict=True)
        for place, (tensor, form) in enumerate(pairs):
            whole = not (tensor.is_floating_point() or place or name == "_to_copy")
            if whole and not _is_whole(form, tensor.dtype):
                raise self.refuse("the payoff computes with whole numbers that depend on the means")
            if not place or tensor.shape == form.shape:
                self.write(tensor, form, before)
        return result

    def _enclosed(self, name: str, args: Any, options: dict[str, Any]) -> tuple[Form, ...]:
        if name in BITWISE and args[0].dtype == torch.bool:
            name = BITWISE[name]
        if name not in RULES:
            known = name in ("_local_scalar_dense", "nonzero", "argmax", "argmin", "masked_select")
            raise self.refuse(
                BRANCH if known else f"there is no interval rule for the operator {name}"
            )
        given, options = tree_map(self.read, (args, options))
        if not name.startswith("index"):  # there, a mask must stay one
            given = tuple(
                a.double() if isinstance(a, Tensor) and a.dtype == torch.bool else a for a in given
            )
        undefined = any(isinstance(a, Form) and a.undefined for a in tree_leaves((given, options)))
        if undefined and hides_nan(name, given, options):
            raise self.refuse(f"the payoff passes a value that may be NaN to {name}")
        LEFT_DOMAIN.set(False)
        try:
            forms = RULES[name](*given, **options)
        except NotProved as reason:
            raise self.refuse(str(reason)) from None
        except (TypeError, AttributeError, IndexError, ZeroDivisionError, RuntimeError):
            raise self.refuse(
                f"there is no interval rule for {name} with these arguments"
            ) from None
        forms = forms if isinstance(forms, tuple) else (forms,)
        # An infinite value may become ∞ − ∞ or 0 × ∞.
        undefined |= LEFT_DOMAIN.get() or not (forms[0].high - forms[0].low).isfinite().all()
        for form in forms:
            form.undefined |= undefined
        return forms


def _is_whole(form: Form, dtype: torch.dtype) -> bool:
    """Whether a tensor of this dtype holds what the form says. Booleans do not add up, for one."""
    ends = torch.stack([form.low, form.high])
    most = 1 if dtype == torch.bool else torch.iinfo(dtype).max
    return bool(
        (ends == ends.round()).all()
        and ends.min() >= (-most if dtype.is_signed else 0)
        and ends.max() <= most
    )
