"""A test that hangs ends with its stack, under the project's own settings."""

import os
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

ROOT = Path(__file__).parents[1]
LIMIT = 3  # seconds
HANGING = """
import ctypes
from pathlib import Path

from jupyter_client.manager import start_new_kernel

manager, client = start_new_kernel()
with Path("kernels").open("a") as file:
    print(manager.provisioner.pid, file=file)


def test_that_hangs():
    libc = ctypes.PyDLL(None)  # its calls keep the GIL
    mutex = ctypes.create_string_buffer(256)
    libc.pthread_mutex_lock(mutex)
    libc.pthread_mutex_lock(mutex)


def test_that_comes_next():
    pass
"""


def has_ended(pid):
    try:
        process = psutil.Process(pid)
        psutil.wait_procs([process], timeout=10)
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_every_test_has_a_limit(pytestconfig):
    assert float(pytestconfig.getini("faulthandler_timeout")) > 0


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it takes zeros for a mutex, as Linux does")
@pytest.mark.parametrize("workers", [[], ["-n1", "--dist=worksteal"]], ids=["alone", "xdist"])
def test_a_hang_in_c_ends_with_a_stack_and_leaves_no_kernel(workers, tmp_path):
    (tmp_path / "test_hanging.py").write_text(HANGING)
    settings = ["-c", ROOT / "pyproject.toml", "--rootdir=.", f"-ofaulthandler_timeout={LIMIT}"]
    done = subprocess.run(
        [sys.executable, "-m", "pytest", *settings, *workers, "test_hanging.py"],
        cwd=tmp_path,
        env={key: value for key, value in os.environ.items() if not key.startswith("PYTEST")},
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 1
    assert "Timeout" in done.stderr and "line 16 in test_that_hangs" in done.stderr
    if workers:
        assert "1 failed, 1 passed" in done.stdout
    assert all(has_ended(int(pid)) for pid in (tmp_path / "kernels").read_text().split())
