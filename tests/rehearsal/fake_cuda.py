"""A pretend CUDA device for torch: CPU tensors whose storages are tagged "cuda".

After `install()`, device="cuda" works on a CPU build. Like the real one, the device refuses mixed
devices and `.numpy()`. It counts the kernels that torch would launch and the host's waits for them.
"""

import ctypes
import os
import traceback
from collections import Counter
from contextlib import contextmanager
from functools import cache

import torch
import torch._dynamo  # optimisers import it late, and it must see torch unpatched
from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode, _disable_current_modes
from torch.utils._pytree import tree_leaves

launches = Counter()  # by operator
waits = Counter()  # by (reason, "file.py:line")

_FACTORIES = [
    "zeros",
    "ones",
    "empty",
    "full",
    "arange",
    "eye",
    "rand",
    "randn",
    "randint",
    "randperm",
    "linspace",
]
_INDEXING = ("index", "index_put", "index_put_", "_index_put_impl_")
# The host needs a number from these, to return it or to size their output.
_READS = [
    "_local_scalar_dense",
    "equal",
    "nonzero",
    "masked_select",
    "_unique2",
    "unique_consecutive",
]
# Where the two factors of a matrix product start among its arguments.
_PRODUCTS = {"mm": 0, "bmm": 0, "addmm": 1, "baddbmm": 1, "addbmm": 1}

_Base = torch._C.TensorBase  # still has the methods that `install` replaces on Tensor
_real_tensor = torch.tensor
_real_make_wrapper = Tensor._make_wrapper_subclass
_state = {"destination": None, "tf32": False}


@cache
def install():
    """Patch torch for the rest of the process. Only the calling thread sees the device."""
    torch.cuda.is_available = lambda: True
    torch.cuda.device_count = lambda: 1
    torch.cuda.current_device = lambda: 0
    torch.cuda.get_device_name = lambda device=None: "pretend GPU"
    torch.cuda.is_current_stream_capturing = lambda: False
    torch.cuda.synchronize = lambda device=None: _wait("synchronize")
    Tensor.device = property(lambda self: torch.device("cuda:0" if self.is_cuda else "cpu"))
    Tensor.is_cuda = property(lambda self: _tag(self) == "cuda")
    Tensor.is_cpu = property(lambda self: not self.is_cuda)
    Tensor.to = _to
    Tensor.cpu = lambda self: _to(self, "cpu")
    Tensor.cuda = lambda self, device=None: _to(self, "cuda")
    Tensor.type_as = _to
    Tensor.numpy = _numpy
    Tensor.tolist = _tolist
    Tensor.new_tensor = _new_tensor
    Tensor._make_wrapper_subclass = staticmethod(_make_wrapper_subclass)
    for name in "tensor", "as_tensor", *_FACTORIES:
        setattr(torch, name, _factory(name))
    for name in "zeros", "ones", "empty", "full":
        setattr(torch, f"{name}_like", _factory_like(getattr(torch, f"{name}_like")))
        setattr(Tensor, f"new_{name}", _factory_like(getattr(Tensor, f"new_{name}")))
    _Device().__enter__()


def reset():
    """Set every count to zero."""
    launches.clear()
    waits.clear()
    _driver_count().value = 0


def keops_launches():
    """The kernels that the mock driver has run since `reset`. They are not in `launches`."""
    return _driver_count().value


@contextmanager
def tf32():
    """Behave as a GPU that has TF32 (Ampere or later).

    The factors of a float32 matrix product on the device are rounded to 10 bits of mantissa, but
    only while torch allows it, as after `torch.set_float32_matmul_precision("high")`.
    """
    with _setting("tf32", True):
        yield


@contextmanager
def _setting(key, value):
    old = _state[key]
    _state[key] = value
    try:
        yield
    finally:
        _state[key] = old


@cache
def _driver_count():
    folder = os.environ.get("CUDA_REHEARSAL_CACHE")
    if folder is None:  # not started by `run`, so there is no driver to launch anything
        return ctypes.c_long()
    return ctypes.c_long.in_dll(ctypes.CDLL(f"{folder}/lib/libcuda.so"), "mock_launches")


def _storage(tensor):
    with torch._C.DisableTorchFunction():  # the code under test must not see the rehearsal look
        return tensor.untyped_storage()


def _tag(tensor):
    """One of "cpu", "cuda" and "any". The last is for tensors that torch makes internally."""
    try:
        return getattr(_storage(tensor), "_where", "cpu")
    except (NotImplementedError, RuntimeError):  # torch.func's wrappers have no storage
        return "any"


def _mark(tensor, where):
    _storage(tensor)._where = where  # on the storage, so that views share it
    return tensor


def _make_wrapper_subclass(*args, device="cpu", **options):
    return _mark(_real_make_wrapper(*args, device="cpu", **options), _tag_for(device))


def _tag_for(device):
    if device is None:
        return None
    return "cuda" if torch.device(device).type == "cuda" else "cpu"


def _tensors(tree):
    return [leaf for leaf in tree_leaves(tree) if isinstance(leaf, Tensor)]


def _wait(reason, count=1):
    """Charge a wait to the innermost line outside torch and this file."""
    for frame, line in traceback.walk_stack(None):
        if frame.f_globals.get("__name__", "").split(".")[0] not in ("torch", __name__):
            waits[reason, f"{os.path.basename(frame.f_code.co_filename)}:{line}"] += count
            return


class _Device(TorchDispatchMode):
    """Sees every operator, the backward's too: checks its inputs, tags its outputs, and counts."""

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        if torch.is_inference_mode_enabled():  # there `matmul` and `item` arrive in one piece
            with self:
                result = func.decompose(*args, **kwargs)
            if result is not NotImplemented:
                return result
        name = func.__name__.split(".")[0]
        inputs = _tensors((args, kwargs))
        written = _tensors(args[0]) if name.endswith("_") else []
        tags = [_tag(tensor) for tensor in inputs]
        on_gpu = "cuda" in tags
        if on_gpu and name != "copy_" and not _state["destination"]:
            _refuse_mixed_devices(name, args, inputs, written)
        if on_gpu and _state["tf32"]:
            args = _with_tf32_factors(name, args)
        result = func(*args, **kwargs)

        held = {_storage(tensor)._cdata for tensor in inputs}
        fresh = [t for t in _tensors(result) if _storage(t)._cdata not in held]
        where = _state["destination"] or _result_tag(inputs, tags)
        for tensor in fresh:
            _mark(tensor, where)
        if on_gpu:
            for tensor in written:
                if _tag(tensor) == "any":
                    _mark(tensor, "cuda")
            _count_waits(name, args, tags)
        # Views and bare allocations launch nothing.
        if (on_gpu or where == "cuda") and (fresh or written) and "empty" not in name:
            launches[name] += 1
        return result


def _count_waits(name, args, tags):
    if name in _READS:
        _wait(name)
    elif name == "bincount":
        _wait(name, 2)  # it reads the least and the greatest entry
    elif name == "copy_" and "cpu" in tags:
        _wait("copy")
    elif name == "index" or (name in _INDEXING and args[2].numel() > 1):
        for index in _tensors(args[1]):
            if index.dtype == torch.bool:  # a hidden `nonzero`, unless it only fills in one value
                _wait("mask")


def _refuse_mixed_devices(name, args, inputs, written):
    if name in _INDEXING:
        if _tag(args[0]) == "cpu":
            raise RuntimeError(
                "indices should be either on cpu or on the same device as the indexed tensor (cpu)"
            )
        inputs = _tensors([args[0], args[2:3]])  # CUDA takes indices from the CPU
    # It also takes a scalar from the CPU, to read but not to write.
    checked = [tensor for tensor in inputs if tensor.dim()] + written
    if any(_tag(tensor) == "cpu" for tensor in checked):
        raise RuntimeError(
            f"Expected all tensors to be on the same device, but found cuda:0 and cpu ({name})"
        )


def _result_tag(inputs, tags):
    if "cuda" in tags:
        return "cuda"
    if any(tag == "cpu" and tensor.dim() for tag, tensor in zip(tags, inputs, strict=True)):
        return "cpu"
    # Autograd asks for its zeros on the real device, the CPU, so they may belong to either.
    return "any" if not tags or "any" in tags else "cpu"


def _tf32_is_allowed():
    matmul = torch.backends.cuda.matmul
    try:
        return matmul.fp32_precision == "tf32"  # reading allow_tf32 raises once this has been set
    except AttributeError:  # before torch 2.9
        return matmul.allow_tf32


def _with_tf32_factors(name, args):
    first = _PRODUCTS.get(name.removesuffix("_"))
    if first is None or args[first].dtype != torch.float32 or not _tf32_is_allowed():
        return args
    rounded = list(args)
    for place in first, first + 1:
        bits = args[place].contiguous().view(torch.int32)
        rounded[place] = ((bits + 0x1000) & ~0x1FFF).view(torch.float32)  # drop 13 of the 23 bits
    return rounded


class _Move(torch.autograd.Function):
    """A copy between host and device, whose gradient makes the opposite trip."""

    @staticmethod
    def forward(ctx, tensor, where):
        ctx.origin = _tag(tensor)
        _wait(f"to {where}")
        with _setting("destination", where):
            return _mark(tensor.detach().clone(), where)

    @staticmethod
    def backward(ctx, gradient):
        return _Move.apply(gradient, ctx.origin), None


def _to(self, *args, copy=False, **kwargs):
    device, dtype, _, memory_format = torch._C._nn._parse_to(*args, **kwargs)
    where = _tag(args[0]) if args and isinstance(args[0], Tensor) else _tag_for(device)
    moves = {where, _tag(self)} == {"cpu", "cuda"}
    layout = {"memory_format": memory_format} if memory_format else {}
    result = _Base.to(self, dtype=dtype or self.dtype, copy=copy and not moves, **layout)
    return _Move.apply(result, where) if moves else result


def _numpy(self, *, force=False):
    if self.is_cuda and not force:
        raise TypeError(
            "can't convert cuda:0 device type tensor to numpy. "
            "Use Tensor.cpu() to copy the tensor to host memory first."
        )
    with _disable_current_modes():
        return _Base.numpy(self, force=force)


def _tolist(self):
    if self.is_cuda:
        _wait("tolist")
    with _disable_current_modes():
        return _Base.tolist(self)


def _new_tensor(self, data, **kwargs):
    return torch.tensor(data, **{"dtype": self.dtype, "device": self.device, **kwargs})


def _factory(name):
    """Wrap a factory, since a CPU build refuses device="cuda" before any dispatch mode sees it."""
    real = getattr(torch, name)

    def make(*args, device=None, **kwargs):
        where = _tag_for(device)
        if name == "as_tensor" and isinstance(args[0], Tensor):
            return _to(args[0], device=where, dtype=kwargs.get("dtype"))
        if where == "cuda" and name in ("tensor", "as_tensor"):
            _wait("upload")
            return _mark(_real_tensor(*args, **kwargs), "cuda")  # a copy, never the caller's array
        with _setting("destination", where or "cpu"):
            return _mark(real(*args, **kwargs), where or "cpu")

    return make


def _factory_like(real):
    """Wrap a factory that follows the device of its first argument unless it is told another."""

    def make(*args, device=None, **kwargs):
        with _setting("destination", _tag_for(device)):
            return real(*args, **kwargs)

    return make
