"""Make KeOps' cache on disk safe to share between processes, and to be killed in."""

import atexit
import os
import pickle
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from filelock import FileLock

BUILT = "*.so", "*.cpp", "*.cu", "*.h", "*.nfo", "*.ptx", "*.cubin", "cubin_*", "ptx_*"


def folder() -> Path:
    """Where KeOps keeps its builds, known without importing it."""
    version = ""
    with suppress(metadata.PackageNotFoundError):
        version = metadata.version("keopscore")
    return Path(os.environ.get("KEOPS_CACHE_FOLDER") or Path.home() / ".cache" / f"keops{version}")


def _lock(root: Path) -> FileLock:
    return _lock_of_process(root, os.getpid())


@cache
def _lock_of_process(root: Path, process: int) -> FileLock:
    """filelock refuses a lock that was made before a fork."""
    root.mkdir(parents=True, exist_ok=True)
    return FileLock(root / "powerpersuade.lock")


@contextmanager
def building() -> Iterator[None]:
    """Hold the cache alone. A mark that outlives its process shows that a build was cut short."""
    root = folder()
    mark = root / "powerpersuade.building"
    with _lock(root):
        unfinished_since = None
        if mark.exists():
            unfinished_since = mark.stat().st_mtime_ns
        _heal(root, unfinished_since)
        mark.touch()
        yield
        mark.unlink(missing_ok=True)  # not after an error or Ctrl-C, which may leave half a file


def _heal(root: Path, since: int | None) -> None:
    """Remove what is empty or was written by a build that never ended, and the lists of it."""
    built = {path: path.stat() for pattern in BUILT for path in root.glob(f"*/{pattern}")}
    spoilt = [
        path
        for path, facts in built.items()
        if not facts.st_size or (since and facts.st_mtime_ns >= since and path.suffix == ".so")
    ]
    lists = [path for path in root.glob("*/*_cache.pkl") if spoilt or not _is_whole(path)]
    for path in [*spoilt, *lists]:
        path.unlink(missing_ok=True)


def _is_whole(path: Path) -> bool:
    return path.read_bytes().endswith(pickle.STOP)


def save_lists_alone(*lists: Any) -> None:
    """KeOps rewrites these at exit, while another process may be reading them."""
    root = folder()

    def save() -> None:
        with suppress(OSError), _lock(root):
            for one in lists:
                one.save_cache()

    for one in lists:
        atexit.unregister(one.save_cache)
    atexit.register(save)
