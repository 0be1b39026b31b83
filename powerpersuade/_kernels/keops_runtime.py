"""Load pykeops quietly, and explain it when it cannot run or is compiling."""

import io
import os
import shutil
import sys
import threading
from collections.abc import Hashable, Iterator
from contextlib import contextmanager, redirect_stdout

import torch

FALLBACK = 'or use backend="auto", which needs no compiler'
NOTICE = (
    "powerpersuade: KeOps is compiling {}. This takes some ten seconds a kernel, once for each "
    "dimension and dtype; the result is cached on disk."
)

_compiled: set[Hashable] = set()
NOTICE_SECONDS = 1.5  # loading a cached kernel takes less


def keops_problem(device: torch.device) -> str | None:
    """Why KeOps cannot run on this device, with the remedy; None if it should."""
    if device.type not in ("cpu", "cuda"):
        return f"KeOps runs on cpu and cuda, not {device.type}; move the module"
    compilers = (os.environ.get("CXX", ""), "clang++" if sys.platform == "darwin" else "g++")
    if not any(map(shutil.which, compilers)):
        return "there is no C++ compiler; install g++ or set CXX"
    try:
        with redirect_stdout(io.StringIO()):
            import pykeops
            import pykeops.torch
    except ImportError as error:
        return f"pykeops cannot be imported ({error}); run `pip install pykeops` (not on Windows)"
    except Exception as error:  # a damaged cache raises anything from EOFError to KeyError
        return f"pykeops failed to load ({error!r}); delete its cache, ~/.cache/keops*"
    if " " in pykeops.get_build_folder():
        return "the path of the KeOps cache has a space; set KEOPS_CACHE_FOLDER to one without"
    if device.type == "cuda" and not pykeops.config.gpu_available:
        return "KeOps sees no GPU though torch does; install the CUDA toolkit and set CUDA_PATH"
    return None


def require_keops(device: torch.device) -> None:
    problem = keops_problem(device)
    if problem:
        raise RuntimeError(f'backend "keops" cannot run: {problem}, {FALLBACK}')


@contextmanager
def first_use(key: Hashable, what: str, *, always_quiet: bool = False) -> Iterator[None]:
    """Round a call that may compile: say so if it is slow, and explain a failure.

    `always_quiet` is for a caller that cannot tell which kernels it will need.
    """
    if key in _compiled and not always_quiet:
        yield
        return
    notice = threading.Timer(NOTICE_SECONDS, print, [NOTICE.format(what)], {"file": sys.stderr})
    log = io.StringIO()
    if key not in _compiled:
        notice.start()
    try:
        with redirect_stdout(log):
            yield
    except (ImportError, OSError) as error:  # how a failed compilation shows itself
        raise RuntimeError(
            f'backend "keops" could not compile {what}; check that the C++ compiler and the Python '
            f"headers are installed, {FALLBACK}. KeOps said:\n{log.getvalue()[-2000:]}"
        ) from error
    finally:
        notice.cancel()
    _compiled.add(key)
