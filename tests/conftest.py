import os
import shutil
from collections import defaultdict

import matplotlib
import pytest
import torch

from powerpersuade._kernels.keops_runtime import keops_problem

pytest_plugins = ["tests.dropped_evidence"]

matplotlib.use("Agg")
if "CUDA_REHEARSAL_CACHE" in os.environ:  # under tests/rehearsal/run
    import fake_cuda

    fake_cuda.install()


def pytest_addoption(parser):
    parser.addoption(
        "--quick", action="store_true", help="the first case of each test that is not slow"
    )


def pytest_collection_modifyitems(config, items):
    if config.getoption("quick"):
        cases = defaultdict(list)
        for item in items:
            if not (item.get_closest_marker("slow") or item.get_closest_marker("keops")):
                cases[item.function].append(item)
        items[:] = [group[0] for group in cases.values()]


def pytest_runtest_setup(item):
    if item.get_closest_marker("cuda") and not torch.cuda.is_available():
        pytest.skip("torch sees no CUDA GPU")
    if item.get_closest_marker("nvcc") and not shutil.which("nvcc"):
        pytest.skip("nvcc is not installed")
    if item.get_closest_marker("keops") and (problem := keops_problem(torch.device("cpu"))):
        pytest.skip(problem)


KEOPS = pytest.param("keops", marks=pytest.mark.keops)


@pytest.fixture(params=["auto", "dense", "separable", KEOPS])
def backend(request):
    """Each back end that serves a grid."""
    return request.param


@pytest.fixture(params=["auto", "auto, not compiled", "dense", KEOPS])
def cloud_backend(request, monkeypatch):
    """Each back end that serves samples."""
    if "not compiled" in request.param:
        monkeypatch.setattr("powerpersuade._kernels.compiled.library", lambda: None)
    return request.param.split(",")[0]


@pytest.fixture(autouse=True)
def _seeded():
    torch.manual_seed(0)
