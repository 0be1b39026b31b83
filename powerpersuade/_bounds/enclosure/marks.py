"""Facts of the kind "this entry may…", which pass to every result that the entry goes into.

Marks are booleans, (kinds, …). The first kind says that an entry may be NaN, which no enclosure
holds. `structure.py` adds more kinds.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ..._private_torch import tree_leaves
from .forms import INF, Form, channels_spread_to, widened
from .functions import axes_of
from .rules import ALONG, MOVES, POINTWISE, moved

NAN = 0


class Known(NamedTuple):
    """What is known of a tensor that depends on the means."""

    form: Form
    marks: Tensor

    @classmethod
    def constant(cls, value: Any, like: "Known") -> "Known":
        value = torch.as_tensor(value, dtype=torch.float64, device="cpu")
        marks = torch.zeros(len(like.marks), *value.shape, dtype=torch.bool)
        marks[NAN] = value.isnan()
        return cls(Form.constant(value, like.form), marks)

    @classmethod
    def nothing(cls, shape: torch.Size, like: "Known") -> "Known":
        anything = torch.full(shape, INF, dtype=torch.float64)
        marks = torch.ones(len(like.marks), *shape, dtype=torch.bool)
        return cls(Form.between(-anything, anything, like.form), marks)

    def map(self, move: Callable[[Tensor], Tensor]) -> "Known":
        return Known(self.form.map(move), move(self.marks))

    def spread_to(self, shape: torch.Size) -> "Known":
        return Known(self.form.spread_to(shape), channels_spread_to(self.marks, shape))

    def channels(self) -> list[Tensor]:
        return [*self.form.channels(), self.marks]


class Call(NamedTuple):
    """An operator with a rule. Its arguments are `Known`, or else constant."""

    name: str
    args: tuple[Any, ...]
    options: dict[str, Any]

    @property
    def operands(self) -> list[Any]:
        return tree_leaves((self.args, self.options), is_known)

    @property
    def varying(self) -> list[Known]:
        return [item for item in self.operands if isinstance(item, Known)]


def is_known(item: Any) -> bool:
    return isinstance(item, Known)


def marked(call: Call, form: Form, left_domain: list[Tensor]) -> Known:
    """The rule's result with its marks, and with the numbers that the operator makes of NaN."""
    marks = _passed_on(call, form.shape, lambda known: known.marks)
    if _has_nan_constant(call):
        marks[NAN] = True
    if on_nan := _made_of_nan(call):
        form = widened(form, marks[NAN], *on_nan)
        if call.name not in KEEP_NAN:
            marks[NAN] = False
            return Known(form, marks)
    for mask in left_domain:
        marks[NAN] |= mask if call.name in POINTWISE else mask.any()
    if _may_cancel_infinities(call):
        infinite = _passed_on(call, form.shape, lambda known: known.form.infinite()[None])
        marks[NAN] |= infinite[0] | form.infinite()
    return Known(form, marks)


def _passed_on(call: Call, shape: torch.Size, marks_of: Callable[[Known], Tensor]) -> Tensor:
    """A new tensor, which marks each result if anything that goes into it is marked."""
    if call.name in POINTWISE:
        operands = filter(is_known, call.args[1:]) if call.name in OVERWRITE else call.varying
        none = torch.zeros(len(marks_of(call.varying[0])), *shape, dtype=torch.bool)
        each = (channels_spread_to(marks_of(known), shape) for known in operands)
        return reduce(torch.logical_or, each, none)
    if call.name in MOVES:
        return _moved(call, marks_of)
    (known,) = call.varying
    mixed = marks_of(known).amax(_mixed_axes(call, known), keepdim=True)
    if len(shape) < len(known.form.shape):
        return mixed.reshape(len(mixed), *shape)
    return mixed.expand(-1, *shape).clone()


def _mixed_axes(call: Call, known: Known) -> list[int]:
    if call.name not in ALONG:  # a product with a constant matrix
        return [-1] if known is call.args[0] else [-2]
    usual = -1 if call.name == "sort" else None
    return axes_of(known.form, call.args[1] if call.args[1:] else call.options.get("dim", usual))


def _moved(call: Call, marks_of: Callable[[Known], Tensor]) -> Tensor:
    kinds = len(marks_of(call.varying[0]))

    def channels_of(item: Any) -> list[Tensor]:
        if isinstance(item, Known):
            return list(marks_of(item))
        return [torch.zeros(item.shape, dtype=torch.bool)] * kinds

    return torch.stack(moved(call.name, call.args, call.options, channels_of))


def _constants(call: Call) -> list[Tensor]:
    numbers = (item for item in call.operands if isinstance(item, Tensor | float | int))
    return [torch.as_tensor(item, dtype=torch.float64) for item in numbers]


def _has_nan_constant(call: Call) -> bool:
    return any(constant.isnan().any() for constant in _constants(call))


def _may_cancel_infinities(call: Call) -> bool:
    """As in ∞ − ∞ and 0 × ∞. A function of one variable says itself where it is NaN."""
    if call.name not in POINTWISE:
        return call.name not in MOVES
    if call.name not in ARITHMETIC:
        return False
    if len(call.varying) > 1:
        return True
    return any((constant.isinf() | (constant == 0)).any() for constant in _constants(call))


OVERWRITE = {"copy", "fill", "zero"}
ARITHMETIC = {"add", "sub", "rsub", "mul", "div", "pow", "xlogy", "igamma", "elu", "softplus"}
# The least and the most that these give where an argument is NaN.
ON_NAN = {
    **dict.fromkeys(("gt", "ge", "lt", "le", "eq", "sign", "logical_not"), (0.0, 0.0)),
    **dict.fromkeys(("ne", "isnan"), (1.0, 1.0)),
    **dict.fromkeys(("logical_and", "logical_or"), (0.0, 1.0)),
    "sort": (-INF, INF),  # it moves the other numbers
}
KEEP_NAN = {"sort", "pow"}  # which may also give NaN


def _made_of_nan(call: Call) -> tuple[float, float] | None:
    """None if the operator passes NaN on."""
    if call.name == "nan_to_num":
        stand_in = call.args[1] if call.args[1:] else None
        return (stand_in or 0.0,) * 2
    if call.name == "_to_copy":
        is_float = (call.options.get("dtype") or torch.float64).is_floating_point
        return None if is_float else (-INF, INF)
    if call.name == "pow":  # NaN⁰ and 1^NaN are 1
        exponent = call.args[1]
        return None if isinstance(exponent, int | float) and exponent else (1.0, 1.0)
    return ON_NAN.get(call.name)
