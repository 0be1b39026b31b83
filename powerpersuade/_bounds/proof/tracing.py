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

from .forms import LEFT_DOMAIN, Form, NotProved, as_form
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
# These share their argument's storage, though torch does not call them views.
UNMARKED_VIEWS = {"_unsafe_view", "unsafe_split", "squeeze_", "unsqueeze_", "t_", "transpose_"}
BRANCHING = {"_local_scalar_dense", "nonzero", "argmax", "argmin", "masked_select"}


def enclose(payoff: Callable[[Tensor], Any], means: Tensor, form: Form) -> tuple[Tensor, Form, int]:
    """The payoff at `means`, its enclosure where they range over `form`, and the work it took."""
    tracer = _Tracer(form)
    given = means.clone()
    tracer.write(given, form)
    with torch.no_grad(), _Guard(tracer), tracer:
        values = payoff(given)
    if tracer.refusal:  # the payoff may have caught it
        raise tracer.refusal
    if not isinstance(values, Tensor):
        raise NotProved(NUMPY)
    result = as_form(tracer.read(values), form)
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
        kwargs = kwargs or {}
        name = getattr(func, "__name__", "")
        if name in EXITS and self.tracer.varies((args, kwargs)):
            raise self.tracer.refuse(EXITS[name])
        if name in MAKERS:
            containers = [a for a in (*args, *kwargs.values()) if not isinstance(a, Tensor)]
            if self.tracer.varies(containers):
                raise self.tracer.refuse(NUMPY)
        return func(*args, **kwargs)


class _Tracer(TorchDispatchMode):
    def __init__(self, like: Form) -> None:
        super().__init__()
        self.like = like
        self.numbers = 0
        self.refusal: NotProved | None = None
        # By the number of a storage, which the tensor beside the form keeps in use.
        self.flat: dict[int, tuple[Tensor, Form]] = {}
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
            if item.is_floating_point():
                return item.to("cpu", torch.float64)
            return item.to("cpu")
        key = _storage(item), item.shape, item.stride(), item.storage_offset()
        if key not in self.views:
            self.views[key] = self._view(item)
        return self.views[key]

    def _view(self, tensor: Tensor) -> Form:
        owner, whole = self.flat[_storage(tensor)]
        if owner.dtype != tensor.dtype:
            raise self.refuse(NUMPY)

        def strided(part: Tensor) -> Tensor:
            shape = *part.shape[:-1], *tensor.shape
            strides = *part.stride()[:-1], *tensor.stride()
            return part.as_strided(shape, strides, part.storage_offset() + tensor.storage_offset())

        view = whole.map(strided)
        view.undefined = whole.undefined
        return view

    def write(self, tensor: Tensor, form: Form, before: Tensor | None = None) -> None:
        """`before` is what the storage held, if this writes into a tensor that was constant."""
        if before is not None:
            self._overwrite(tensor, form, Form.constant(before, self.like))
        elif _storage(tensor) in self.flat:
            self._overwrite(tensor, form, self.flat[_storage(tensor)][1])
        else:
            self._write_new(tensor, form)
        self.numbers += tensor.numel()

    def _overwrite(self, tensor: Tensor, form: Form, whole: Form) -> None:
        """Write `form` over the tensor's part of `whole`, the enclosure of its storage."""
        copy = whole.map(torch.clone)  # other enclosures may share its parts
        copy.undefined = form.undefined or whole.undefined
        self.flat[_storage(tensor)] = tensor, copy
        self.views.clear()
        for target, source in zip(self._view(tensor).channels(), form.channels(), strict=True):
            target.copy_(source)

    def _write_new(self, tensor: Tensor, form: Form) -> None:
        """The strides of a new tensor are an order of its axes."""
        order = sorted(range(-tensor.ndim, 0), key=lambda axis: -tensor.stride()[axis])
        spread = form.spread_to(tensor.shape)
        linear = spread.linear.permute(0, *order).reshape(len(form.linear), -1).contiguous()
        error, low, high = (
            part.permute(order).reshape(-1).contiguous()
            for part in (spread.error, spread.low, spread.high)
        )
        whole = Form(linear, error, low, high, undefined=form.undefined)
        self.flat[_storage(tensor)] = tensor, whole
        view = self.read(tensor)
        view.log_of = form.log_of
        view.undefined = form.undefined

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}
        name = func.__name__.split(".")[0]
        if torch.Tag.nondeterministic_seeded in func.tags:
            raise self.refuse("the payoff draws random numbers")
        reads_no_numbers = func.is_view or name in UNMARKED_VIEWS or name in SHAPE_ONLY
        if reads_no_numbers or not self.varies((args, kwargs)):
            return func(*args, **kwargs)
        options = {key: value for key, value in kwargs.items() if key != "out"}
        forms = self._enclosed(name.removesuffix("_"), args, options)
        target = args[0] if name.endswith("_") else kwargs.get("out")
        before = self._constant_storage(target)
        result = func(*args, **kwargs)
        self._write_results(name, tree_leaves(result), forms, before)
        return result

    def _constant_storage(self, target: Tensor | None) -> Tensor | None:
        """A copy of all that the target's storage holds, if none of it depends on the means yet."""
        if target is None or self.varies(target):
            return None
        size = target.untyped_storage().nbytes() // target.element_size()
        if not size:
            raise self.refuse("the payoff resizes a tensor that it passes as out=")
        return target.as_strided((size,), (1,), 0).to("cpu", torch.float64, copy=True)

    def _write_results(
        self, name: str, tensors: list[Tensor], forms: tuple[Form, ...], before: Tensor | None
    ) -> None:
        """An operator's values come first. After them may come positions, or a buffer."""
        (values, enclosure), *extras = zip(tensors, forms, strict=True)
        integral = not values.is_floating_point() and name != "_to_copy"
        if integral and not _is_whole(enclosure, values.dtype):
            raise self.refuse("the payoff computes with whole numbers that depend on the means")
        self.write(values, enclosure, before)
        for tensor, form in extras:
            if tensor.shape == form.shape:
                self.write(tensor, form, before)

    def _enclosed(self, name: str, args: Any, options: dict[str, Any]) -> tuple[Form, ...]:
        name = self._rule_name(name, args)
        given, options = tree_map(self.read, (args, options))
        if not name.startswith("index"):  # there, a mask must stay one
            given = tuple(map(_mask_as_numbers, given))
        undefined = any(isinstance(a, Form) and a.undefined for a in tree_leaves((given, options)))
        if undefined and hides_nan(name, given, options):
            raise self.refuse(f"the payoff passes a value that may be NaN to {name}")
        LEFT_DOMAIN.set(False)
        forms = self._apply_rule(name, given, options)
        # An infinite value may become ∞ − ∞ or 0 × ∞.
        undefined |= LEFT_DOMAIN.get() or not (forms[0].high - forms[0].low).isfinite().all()
        for form in forms:
            form.undefined |= undefined
        return forms

    def _rule_name(self, operator: str, args: Any) -> str:
        if operator in BITWISE and args[0].dtype == torch.bool:
            return BITWISE[operator]
        if operator in RULES:
            return operator
        if operator in BRANCHING:
            raise self.refuse(BRANCH)
        raise self.refuse(f"there is no interval rule for the operator {operator}")

    def _apply_rule(self, name: str, args: Any, options: dict[str, Any]) -> tuple[Form, ...]:
        try:
            forms = RULES[name](*args, **options)
        except NotProved as reason:
            raise self.refuse(str(reason)) from None
        except (TypeError, AttributeError, IndexError, ZeroDivisionError, RuntimeError):
            raise self.refuse(
                f"there is no interval rule for {name} with these arguments"
            ) from None
        if isinstance(forms, tuple):
            return forms
        return (forms,)


def _mask_as_numbers(item: Any) -> Any:
    if isinstance(item, Tensor) and item.dtype == torch.bool:
        return item.double()
    return item


def _is_whole(form: Form, dtype: torch.dtype) -> bool:
    """Whether a tensor of this dtype holds what the form says. Booleans do not add up, for one."""
    ends = torch.stack([form.low, form.high])
    most = 1 if dtype == torch.bool else torch.iinfo(dtype).max
    least = -most if dtype.is_signed else 0
    return bool((ends == ends.round()).all() and ends.min() >= least and ends.max() <= most)
