"""Keep another library's warnings from the user."""

import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache


@cache
def _lock(process: int) -> threading.RLock:
    """One for each process, since a fork copies a lock that another thread holds."""
    return threading.RLock()


@contextmanager
def ignoring_warnings() -> Iterator[None]:
    """One thread at a time, or one would put back the filter that the other has changed."""
    with _lock(os.getpid()), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield
