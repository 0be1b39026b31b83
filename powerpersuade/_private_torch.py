"""What is taken from torch's private modules. If one goes, only the feature that needs it fails."""

from importlib import import_module
from typing import Any

from torch import Tensor, nn


def _looked_up(module: str, name: str) -> Any:
    """Or a class that raises when it is called, or when a subclass of it is."""
    try:
        return getattr(import_module(module), name)
    except (ImportError, AttributeError):

        def refuse(*_: Any, **__: Any) -> None:
            raise MissingFromTorch(f"this torch has no {module}.{name}; use torch 2.13")

        return type(name, (), {"__new__": refuse})


class MissingFromTorch(RuntimeError):
    pass


tree_leaves = _looked_up("torch.utils._pytree", "tree_leaves")
tree_map = _looked_up("torch.utils._pytree", "tree_map")
tree_map_only = _looked_up("torch.utils._pytree", "tree_map_only")
TorchDispatchMode: Any = _looked_up("torch.utils._python_dispatch", "TorchDispatchMode")
_is_legacy_batched = _looked_up("torch._C._functorch", "is_legacy_batchedtensor")


def is_batched_gradient(cotangent: Tensor) -> bool:
    """Whether it comes from `is_grads_batched`. If torch does not say, it must have storage."""
    try:
        return bool(_is_legacy_batched(cotangent))
    except MissingFromTorch:
        return not _has_storage(cotangent)


def _has_storage(tensor: Tensor) -> bool:
    try:
        tensor.untyped_storage()
    except RuntimeError:
        return False
    return True


def uncompiled(function: Any) -> Any:
    """What `torch.compile` was given, if this is its result and nothing has been added to it."""
    if type(function).__name__ == "OptimizedModule" and isinstance(function, nn.Module):
        has_hooks = vars(function).get("_forward_hooks") or vars(function).get("_forward_pre_hooks")
        return function if has_hooks else getattr(function, "_orig_mod", function)
    # A user's decorator copies these attributes, but has another id.
    if getattr(function, "_torchdynamo_wrapper_id", None) == id(function):
        return getattr(function, "_torchdynamo_orig_callable", function)
    return function
