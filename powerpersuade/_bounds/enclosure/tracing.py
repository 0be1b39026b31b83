"""Follow torch's operators on real numbers, and carry an enclosure beside each of their results."""

from typing import Any

import torch
from torch import Tensor

from ..._private_torch import TorchDispatchMode, tree_leaves, tree_map
from . import refusals
from .compositions import COMPOSITIONS, termwise_product
from .forms import LEFT_DOMAIN, Form, in_single_precision
from .marks import NAN, Call, Known, is_known, marked
from .refusals import NotProved
from .rules import BITWISE, MOVES, PRODUCTS, RULES
from .storages import Storages
from .structure import Structure

SHAPE_ONLY = {
    name for stem in ("zeros", "ones", "empty", "full") for name in (f"{stem}_like", f"new_{stem}")
}
SHAPE_ONLY |= {"is_pinned", "is_same_size"}
# These share their argument's storage, though torch does not call them views.
UNMARKED_VIEWS = {"_unsafe_view", "unsafe_split", "squeeze_", "unsqueeze_", "t_", "transpose_"}
# How torch.distributions checks its arguments. Where that fails, the payoff has no value.
ASSERTION = "_is_all_true"
AS_NUMBER = "_local_scalar_dense"  # behind `item` and `if`
BRANCHING = {"nonzero", "argmax", "argmin", "masked_select", "equal", "allclose"}
BRANCHING |= {"searchsorted", "bucketize", "embedding", "take", "scatter"}
FEW_ENTRIES = 64  # a call with a larger constant is not compared with earlier ones
# What a rule raises on arguments that it was not written for.
MISFITS = TypeError, AttributeError, IndexError, ValueError, ZeroDivisionError, RuntimeError


class BasicMode(TorchDispatchMode):
    """Sees basic operators only. In inference mode, torch would not take the others apart."""

    @classmethod
    def _should_skip_dynamo(cls) -> bool:
        return False  # or torch would import its compiler, which takes longer than a proof

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}
        key = torch._C.DispatchKey.CompositeImplicitAutograd
        is_aten = func.namespace == "aten"
        if is_aten and torch._C._dispatch_has_kernel_for_dispatch_key(func.name(), key):
            with self:
                return func._op_dk(key, *args, **kwargs)
        return self.run(func, args, kwargs)

    def run(self, func: Any, args: Any, kwargs: dict[str, Any]) -> Any:
        raise NotImplementedError


class Tracer(BasicMode):
    """After a refusal it only lets the payoff finish. An exception might be caught, or hang it."""

    def __init__(self, means: Tensor, known: Known, structure: Structure | None = None) -> None:
        super().__init__()
        self.first = known
        self.structure = structure
        self.storages = Storages()
        self.storages.write(means, known)
        self.entries = means.numel()  # that have been enclosed
        self.calls = 0
        self.refusal = ""
        self._results: dict[Any, tuple[list[Tensor], Known]] = {}

    def refuse(self, reason: str) -> None:
        self.refusal = self.refusal or reason

    def known(self, item: Any) -> Known:
        item = self.storages.read(item)
        return item if isinstance(item, Known) else Known.constant(item, self.first)

    def clear(self) -> None:
        self.storages.clear()
        self._results.clear()

    def run(self, func: Any, args: Any, kwargs: dict[str, Any]) -> Any:
        name = func.__name__.split(".")[0]
        if torch.Tag.nondeterministic_seeded in func.tags:
            self.refuse(refusals.RANDOM)
        if func.namespace != "aten":
            name = f"{func.namespace}::{name}"
        is_constant = name in SHAPE_ONLY or name == ASSERTION
        if self.refusal or is_constant or not self.storages.vary((args, kwargs)):
            return func(*args, **kwargs)
        if func.is_view or name in UNMARKED_VIEWS:
            return self._view(name, func(*args, **kwargs))
        if name == AS_NUMBER:
            return self._number(args[0], func(*args, **kwargs))
        try:
            enclosures = self._before(name, args, kwargs)
        except NotProved as reason:
            self.refuse(str(reason))
        result = func(*args, **kwargs)
        if not self.refusal:
            self._write(tree_leaves(result), enclosures)
        return result

    def _view(self, name: str, result: Any) -> Any:
        if not all(map(self.storages.vary, tree_leaves(result))):  # it has made a copy
            self.refuse(refusals.no_rule(f"the operator {name}"))
        return result

    def _number(self, tensor: Tensor, number: Any) -> Any:
        """A number may leave the trace if it is the same all over the boxes."""
        form, marks = self.known(tensor)
        if marks[NAN].any() or not form.low.item() == number == form.high.item():
            self.refuse(refusals.BRANCH)
        return number

    def _before(self, name: str, args: Any, kwargs: dict[str, Any]) -> list[Known]:
        """The enclosures of the results, from arguments that the operator may yet overwrite."""
        _require_plain_numbers(tree_leaves((args, kwargs)))
        options = {key: value for key, value in kwargs.items() if key != "out"}
        try:
            enclosures = self._enclosed(name.removesuffix("_"), args, options)
        except MISFITS:
            raise NotProved(refusals.no_rule(f"{name} with these arguments")) from None
        target = args[0] if name.endswith("_") else kwargs.get("out")
        if target is not None:
            self.storages.admit(target, self.first)
        return enclosures

    def _enclosed(self, name: str, args: Any, options: dict[str, Any]) -> list[Known]:
        composition = COMPOSITIONS.get(name)
        if name in PRODUCTS and all(map(self.storages.vary, args)):
            composition = termwise_product
        if composition:
            with self:
                result = composition(*tree_map(_in_double, args), **options)
            if result is not NotImplemented:
                return list(map(self.known, tree_leaves(result)))
        name = _rule_name(name, args)
        args, options = tree_map(self.storages.read, (args, options))
        if name not in MOVES:  # there, a mask or an index must stay one
            args = tuple(map(_as_floats, args))
        return [self._result_of(Call(name, args, options))]

    def _result_of(self, call: Call) -> Known:
        """A step that is repeated gives the very same form. One form may have several marks."""
        key = _key_of(call)
        marks = [known.marks for known in call.varying]
        if key not in self._results or not all(map(torch.equal, marks, self._results[key][0])):
            self._results[key] = marks, self._apply_rule(call)
        return self._results[key][1]

    def _apply_rule(self, call: Call) -> Known:
        args, options = tree_map(_form_of, (call.args, call.options), is_leaf=is_known)
        left_domain: list[Tensor] = []
        token = LEFT_DOMAIN.set(left_domain)
        try:
            form = RULES[call.name](*args, **options)
        finally:
            LEFT_DOMAIN.reset(token)
        known = marked(call, form, left_domain)
        if self.structure:
            self.structure.note(call, known.marks)
        self.entries += form.low.numel()
        self.calls += 1
        return known

    def _write(self, tensors: list[Tensor], enclosures: list[Known]) -> None:
        """An operator's values come first. After them may come positions, or a buffer."""
        for tensor, known in zip(tensors, enclosures, strict=False):
            if reason := _why_not_held(tensor.dtype, known):
                self.refuse(reason)
                return
            if tensor.dtype == torch.float32:
                known = known._replace(form=in_single_precision(known.form))
            self.storages.write(tensor, known)
        for tensor in tensors[len(enclosures) :]:
            self.storages.write(tensor, Known.nothing(tensor.shape, self.first))


def _require_plain_numbers(operands: list[Any]) -> None:
    for item in operands:
        if isinstance(item, Tensor) and item.layout != torch.strided:
            raise NotProved(refusals.SPARSE)
        if isinstance(item, complex) or (isinstance(item, Tensor) and item.is_complex()):
            raise NotProved(refusals.COMPLEX)


def _rule_name(operator: str, args: Any) -> str:
    if operator in BITWISE and args[0].dtype == torch.bool:
        return BITWISE[operator]
    if operator in RULES:
        return operator
    if operator in BRANCHING:
        raise NotProved(f"through the operator {operator}, {refusals.BRANCH}")
    if operator in ("complex", "polar") or "fft" in operator:
        raise NotProved(refusals.COMPLEX)
    raise NotProved(refusals.no_rule(f"the operator {operator}"))


def _in_double(item: Any) -> Any:
    return item.double() if isinstance(item, Tensor) and item.is_floating_point() else item


def _as_floats(item: Any) -> Any:
    return item.double() if isinstance(item, Tensor) else item


def _form_of(item: Any) -> Any:
    return item.form if isinstance(item, Known) else item


def _key_of(call: Call) -> Any:
    """Equal for two calls only if their forms are."""

    def key_of(item: Any) -> Any:
        if isinstance(item, Known):
            return item.form
        if isinstance(item, list | tuple):
            return tuple(map(key_of, item))
        if not isinstance(item, Tensor):
            return repr(item)
        if item.numel() > FEW_ENTRIES:
            return object()
        return item.shape, repr(item.flatten().tolist())

    return call.name, key_of(call.args), key_of(list(call.options.items()))


def _why_not_held(dtype: torch.dtype, known: Known) -> str:
    """Why a tensor of this dtype may not hold what the form says; empty if it does."""
    if dtype in (torch.float64, torch.float32):
        return ""
    if dtype.is_complex:
        return refusals.COMPLEX
    if dtype.is_floating_point:
        return refusals.narrow_type(dtype)
    return "" if _is_whole(known.form, dtype) else refusals.WHOLE_NUMBERS


def _is_whole(form: Form, dtype: torch.dtype) -> bool:
    """Booleans do not add up, for one."""
    ends = torch.stack([form.low, form.high])
    most = 1 if dtype == torch.bool else torch.iinfo(dtype).max
    least = -most if dtype.is_signed else 0
    return bool(((ends == ends.round()) & (ends >= least) & (ends <= most)).all())
