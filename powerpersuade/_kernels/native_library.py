"""Load the C++ library of cpp/, if the install had a compiler to build it with."""

import ctypes
from contextlib import suppress
from ctypes import c_double, c_int64, c_void_p
from functools import cache
from importlib.util import find_spec
from typing import Any

import torch

NO_MEMORY = 1
NOT_FINITE = 2
POINTER, INTEGER, NUMBER = "pin"
SIGNATURES = {
    "accumulate": "ppppii",
    "crowding": "ppi",
    "fill": "ppippipi",
    "planes_of": "ppippn",
    "forward": "pppipppi",
    "backward": "pppippnnppi",
    "revenue": "piiipinpp",
    "use_vectors": "i",
}


@cache
def load() -> Any:
    """None where it was not built, or is that of another release."""
    spec = find_spec(f"{__package__}.native")
    if spec is None:
        return None
    kinds = {POINTER: c_void_p, INTEGER: c_int64, NUMBER: c_double}
    try:
        native = ctypes.CDLL(spec.origin)
        for name, letters in SIGNATURES.items():
            function = getattr(native, name)
            function.argtypes = [kinds[letter] for letter in letters]
            function.restype = c_int64
    except (OSError, AttributeError):
        return None
    with suppress(AttributeError, OSError):  # without OpenMP in torch, it runs on one thread
        native.use_threads(ctypes.CDLL(torch._C.__file__).GOMP_parallel)
    return native


def check(result: int) -> None:
    if result == NO_MEMORY:
        raise MemoryError("the compiled kernel ran out of memory")
