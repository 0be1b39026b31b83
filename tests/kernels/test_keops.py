"""What KeOps compiles, for the CPU and for CUDA, and what happens where it cannot run."""

import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import torch

import powerpersuade as pp
from powerpersuade._kernels import choice, keops_cache, keops_runtime
from powerpersuade._problem.clock import Clock, OutOfTime

from ..oracles import assert_agree, grid_states, loss_and_gradients, plain_loss_and_gradients, wavy

PRIOR = pp.Prior.uniform([0, 0], 1, 64)


@pytest.fixture
def kernels(monkeypatch):
    """Records each kernel that runs: whether it is sparse, and keopscore's arguments for it."""
    from pykeops.common.keops_io.LoadKeOps import LoadKeOps

    seen, real = set(), LoadKeOps.genred

    def genred(self, device, ranges, nx, ny, batch_dims, out, *args):
        p = self.params
        formula = p.red_formula_string, tuple(p.aliases), len(args)
        seen.add((ranges is not None, *formula, p.c_dtype, p.c_dtype_acc, p.sum_scheme))
        return real(self, device, ranges, nx, ny, batch_dims, out, *args)

    monkeypatch.setattr(LoadKeOps, "genred_pytorch", genred)
    return seen


@pytest.mark.keops
def test_training_needs_two_sparse_kernels(kernels):
    for count, eps in (2, 1.0), (200, 1e-4):
        pp.LaguerrePersuasion(PRIOR, wavy, count, eps=eps, eta=0.1, backend="keops")().backward()
    assert [sparse for sparse, *_ in kernels] == [True, True]


def cuda_source(monkeypatch, sparse, formula, aliases, *details):
    from keopscore.config import cuda_config

    if not cuda_config.get_use_cuda():  # its GPU modules read the version as they are imported
        monkeypatch.setattr(cuda_config, "get_cuda_version", lambda *_: 12000)
    from keopscore.mapreduce.gpu.GpuReduc1D import GpuReduc1D
    from keopscore.mapreduce.gpu.GpuReduc1D_ranges import GpuReduc1D_ranges
    from keopscore.mapreduce.MapReduce import MapReduce

    scheme = object.__new__(GpuReduc1D_ranges if sparse else GpuReduc1D)  # __init__ wants a GPU
    MapReduce.__init__(scheme, formula, list(aliases), *details, 1, 1, 0, False, True, 0)
    scheme.dimy = scheme.varloader.dimy
    scheme.get_code()
    return scheme.code


def compiles(source, folder):
    (folder / "kernel.cu").write_text(source)
    command = ["nvcc", "-cubin", "-arch=sm_80", "kernel.cu"]
    return subprocess.run(command, cwd=folder).returncode == 0


@pytest.mark.nvcc
@pytest.mark.keops
@pytest.mark.slow
def test_the_cuda_source_of_every_kernel_compiles(kernels, monkeypatch, tmp_path):
    for dtype in torch.float32, torch.float64:
        model = pp.LaguerrePersuasion(PRIOR, wavy, 500, eps=1e-4, backend="keops", dtype=dtype)
        model().backward()
    ours = len(kernels)
    model.fit_weights()
    assert ours == 4 and len(kernels) == 6  # geomloss adds a coarse and a sparse one
    sources = [cuda_source(monkeypatch, *kernel) for kernel in kernels]
    assert all("__global__" in source and compiles(source, tmp_path) for source in sources)
    assert not compiles(sources[0].replace("threadIdx", "nothing"), tmp_path)


def test_a_slow_first_use_is_explained(capsys, monkeypatch):
    class AtOnce(threading.Timer):
        def start(self):
            self.function(*self.args, **self.kwargs)

    monkeypatch.setattr(threading, "Timer", AtOnce)
    for _ in range(2):
        with keops_runtime.calling("a key of this test", "a kernel"):
            pass
    assert capsys.readouterr().err.count("KeOps is compiling a kernel") == 1


@pytest.mark.keops
def test_auto_on_cuda_uses_keops_or_says_once_why_not(monkeypatch, recwarn):
    import pykeops

    def resolve(backend):
        return choice.resolve_backend(backend, PRIOR._law.support, 12, torch.device("cuda"))

    monkeypatch.setattr(pykeops.config, "gpu_available", True)
    assert resolve("auto") == "keops"
    monkeypatch.setattr(pykeops.config, "gpu_available", False)
    assert resolve("auto") == resolve("auto") == "separable"
    assert ["sees no GPU" in str(warning.message) for warning in recwarn] == [True]
    with pytest.raises(RuntimeError, match="sees no GPU.*CUDA toolkit"):
        resolve("keops")


WITHOUT_KEOPS = """
import torch, powerpersuade as pp
problem = pp.Prior.uniform([0, 0], 2), pp.Monopolist([1, 1.25])
model = pp.LaguerrePersuasion(*problem, dtype=torch.float64)
model.fit_weights()
model().backward()
print(f"{pp.solve(*problem).value:.6f}")
pp.LaguerrePersuasion(*problem, backend="keops")()
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("stand_in", "cause"),
    [
        ("raise ImportError", "pip install pykeops"),
        ("raise EOFError", "delete its cache"),
        (None, "no C++ compiler"),
    ],
)
def test_all_else_works_without_keops(stand_in, cause, tmp_path):
    if stand_in:
        (tmp_path / "pykeops.py").write_text(stand_in)
    change = {"CXX": sys.executable} if stand_in else {"CXX": "", "PATH": str(tmp_path)}
    environment = os.environ | {"PYTHONPATH": str(tmp_path)} | change
    done = subprocess.run(
        [sys.executable, "-c", WITHOUT_KEOPS], env=environment, capture_output=True, text=True
    )
    assert done.stdout == "0.264775\n"
    assert cause in done.stderr.splitlines()[-1] and 'backend="auto"' in done.stderr


@pytest.mark.keops
def test_threads_each_get_their_own_gradients():
    models = [pp.LaguerrePersuasion(PRIOR, wavy, 5 + k, backend="keops").double() for k in range(4)]
    before = sys.stdout
    with ThreadPoolExecutor(4) as pool:
        runs = list(pool.map(lambda one: [loss_and_gradients(one) for _ in range(10)], models))
    assert sys.stdout is before
    for model, run in zip(models, runs, strict=True):
        expected = plain_loss_and_gradients(model, grid_states([0, 0], [1, 1], (64, 64)))
        for found in run:
            assert_agree(found, expected, 1e-9)


def test_the_cache_heals_after_a_killed_build(tmp_path, monkeypatch):
    monkeypatch.setenv("KEOPS_CACHE_FOLDER", str(tmp_path))
    build = tmp_path / "build"
    build.mkdir()
    for name, content in ("good.so", "whole"), ("empty.so", ""), ("list_cache.pkl", "."):
        (build / name).write_text(content)
        os.utime(build / name, (1, 1))
    with pytest.raises(KeyboardInterrupt), keops_cache.building():
        assert [path.name for path in build.iterdir()] == ["good.so"]
        (build / "half.so").write_text("ha")
        raise KeyboardInterrupt
    with keops_cache.building():
        assert [path.name for path in build.iterdir()] == ["good.so"]


def test_compiling_does_not_use_up_the_time_limit(monkeypatch):
    now = [0.0]
    monkeypatch.setattr("time.monotonic", lambda: now[0])
    clock = Clock(10)
    with keops_runtime.calling("a slow key of this test", "a kernel"):
        now[0] += 60
    clock.spend(1)
    now[0] += 11
    with pytest.raises(OutOfTime):
        clock.spend(1)


@pytest.mark.keops
def test_a_missing_geomloss_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "geomloss", None)
    with pytest.raises(RuntimeError, match="pip install geomloss"):
        pp.LaguerrePersuasion(PRIOR, wavy, backend="keops").fit_weights()


@pytest.mark.skipif(not hasattr(os, "fork"), reason="it forks")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_process_can_lock_the_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("KEOPS_CACHE_FOLDER", str(tmp_path))
    with keops_cache.building():
        pass
    if not (child := os.fork()):
        try:
            with keops_cache.building():
                os._exit(0)
        finally:
            os._exit(1)
    assert os.waitpid(child, 0)[1] == 0
