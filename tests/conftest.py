import matplotlib
import pytest
import torch

from powerpersuade._kernels.keops_runtime import keops_problem

matplotlib.use("Agg")


def pytest_runtest_setup(item):
    if item.get_closest_marker("cuda") and not torch.cuda.is_available():
        pytest.skip("torch sees no CUDA GPU")
    if item.get_closest_marker("keops") and (problem := keops_problem(torch.device("cpu"))):
        pytest.skip(problem)


@pytest.fixture(params=["dense", "separable", pytest.param("keops", marks=pytest.mark.keops)])
def backend(request):
    """Each back end that serves a grid."""
    return request.param


@pytest.fixture(params=["auto", "dense", pytest.param("keops", marks=pytest.mark.keops)])
def cloud_backend(request):
    """Each back end that serves samples."""
    return request.param


@pytest.fixture(autouse=True)
def _seeded():
    torch.manual_seed(0)
