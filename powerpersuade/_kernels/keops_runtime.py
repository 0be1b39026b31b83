"""Load and call pykeops: quietly, one thread at a time, and with an explanation if it fails."""

import os
import shutil
import sys
import threading
import time
from collections.abc import Hashable, Iterator, MutableMapping
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

import torch

from . import keops_cache

FALLBACK = 'or use backend="auto", which needs no compiler'
NOTICE = (
    "powerpersuade: KeOps is compiling {}. This takes some ten seconds a kernel, once for each "
    "dimension and dtype; the result is cached on disk."
)
NOTICE_SECONDS = 1.5  # loading a cached kernel takes less
TALKERS = "keopscore.utils.misc_utils", "pykeops.common.utils"  # its messages go through these

_compiled: set[Hashable] = set()
_one_thread = threading.RLock()  # KeOps keeps a call's arguments on an object that calls share
_waited = threading.local()


class CompileError(RuntimeError):
    pass


def seconds_compiling() -> float:
    """How long this thread has waited for KeOps to compile."""
    return getattr(_waited, "seconds", 0.0)


@contextmanager
def _with_entries(mapping: MutableMapping[str, Any], entries: dict[str, Any]) -> Iterator[None]:
    before = {key: mapping[key] for key in entries if key in mapping}
    mapping.update(entries)
    try:
        yield
    finally:
        for key in entries:
            del mapping[key]
        mapping.update(before)


@cache
def _load() -> Any:
    # It reads these on import only. Redirecting sys.stdout instead would silence other threads.
    silence = {"KEOPS_VERBOSE": "0", "PYKEOPS_VERBOSE": "0"}
    wanted = "pykeops" not in sys.modules and not silence.keys() & os.environ.keys()
    with keops_cache.building(), _with_entries(os.environ, silence):
        import pykeops
        import pykeops.torch
        from keopscore.get_keops_dll import get_keops_dll

    if wanted:
        pykeops.set_verbose(True)
    keops_cache.save_lists_alone(get_keops_dll, *pykeops.common.keops_io.keops_binder.values())
    return pykeops


def keops_problem(device: torch.device) -> str | None:
    """Why KeOps cannot run on this device, with the remedy; None if it should."""
    if device.type not in ("cpu", "cuda"):
        return f"KeOps runs on cpu and cuda, not {device.type}; move the module"
    compilers = (os.environ.get("CXX", ""), "clang++" if sys.platform == "darwin" else "g++")
    if not any(map(shutil.which, compilers)):
        return "there is no C++ compiler; install g++ or set CXX"
    try:
        with _one_thread:
            pykeops = _load()
    except ImportError as error:
        return f"pykeops cannot be imported ({error}); run `pip install pykeops` (not on Windows)"
    except Exception as error:  # a damaged cache raises anything from EOFError to KeyError
        return f"pykeops failed to load ({error!r}); delete its cache, {keops_cache.folder()}"
    if " " in pykeops.get_build_folder():
        return "the path of the KeOps cache has a space; set KEOPS_CACHE_FOLDER to one without"
    if device.type == "cuda":
        return _gpu_problem(pykeops)
    return None


def _gpu_problem(pykeops: Any) -> str | None:
    if not pykeops.config.gpu_available:
        return "KeOps sees no GPU though torch does; install the CUDA toolkit and set CUDA_PATH"
    binder = sys.modules.get("pykeops.common.keops_io.LoadKeOps_nvrtc")
    if binder and not os.path.exists(pykeops.config.pykeops_nvrtc_name(type="target")):
        return (
            "KeOps cannot compile for the GPU; install the CUDA toolkit, with nvrtc.h, "
            "and set CUDA_PATH"
        )
    return None


def require_keops(device: torch.device) -> None:
    problem = keops_problem(device)
    if problem:
        raise RuntimeError(f'backend "keops" cannot run: {problem}, {FALLBACK}')


@contextmanager
def calling(key: Hashable, what: str, *, may_compile: bool = False) -> Iterator[None]:
    """Round every call of KeOps. The first with each `key` may compile.

    `may_compile` is for a caller that cannot tell which kernels it will need.
    """
    start = time.monotonic()
    first = key not in _compiled
    with _one_thread:
        if first or may_compile:
            with _compiling(what, first):
                yield
        else:
            yield
        _compiled.add(key)
    if first:
        _waited.seconds = seconds_compiling() + time.monotonic() - start


@contextmanager
def _compiling(what: str, announce: bool) -> Iterator[None]:
    notice = threading.Timer(NOTICE_SECONDS, print, [NOTICE.format(what)], {"file": sys.stderr})
    log: list[str] = []
    if announce:
        notice.start()
    try:
        with keops_cache.building(), ExitStack() as stack:
            for talker in filter(None, map(sys.modules.get, TALKERS)):
                listen = {"print": lambda text="", **_: log.append(str(text))}
                stack.enter_context(_with_entries(vars(talker), listen))
            yield
    except (ImportError, OSError) as error:  # how a failed compilation shows itself
        raise CompileError(
            f'backend "keops" could not compile {what}; check that the C++ compiler and the Python '
            f"headers are installed, {FALLBACK}. Its cache is {keops_cache.folder()}. "
            f"KeOps said:\n{' '.join(log)[-2000:] or error}"
        ) from error
    finally:
        notice.cancel()
