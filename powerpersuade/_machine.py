"""What works on this machine, and why not."""

import platform
from importlib import metadata

import torch

from ._kernels.compiled import library
from ._kernels.keops_runtime import keops_problem
from ._version import __version__

PACKAGES = "torch", "numpy", "scipy", "matplotlib", "pykeops", "geomloss"


def describe_machine() -> str:
    lines = [
        f"powerpersuade {__version__} on Python {platform.python_version()}, {platform.platform()}",
        *(f"  {name} {_version(name)}" for name in PACKAGES),
        "devices",
        f"  cpu: {torch.get_num_threads()} threads",
        *_gpu_lines(),
        "back ends",
        "  dense: works",
        "  separable: works, for priors on a grid",
        f"  compiled: {_compiled_state()}",
        f"  keops on cpu: {_keops_state('cpu')}",
        f"  keops on cuda: {_keops_state('cuda')}",
    ]
    return "\n".join(lines)


def _gpu_lines() -> list[str]:
    count = torch.cuda.device_count()
    if not count:
        return [f"  cuda: not available, because {_why_no_gpu()}"]
    return [f"  cuda:{k}: {torch.cuda.get_device_name(k)}" for k in range(count)]


def _why_no_gpu() -> str:
    if torch.version.cuda:
        return "torch sees no GPU"
    return "this build of torch has no CUDA"


def _compiled_state() -> str:
    if library():
        return "works, as auto on the cpu"
    return (
        "not available, so steps on the cpu are a few times slower. Install a C++ compiler, such "
        "as g++ or clang, then install this package again with pip's --force-reinstall "
        "--no-deps --no-cache-dir"
    )


def _keops_state(kind: str) -> str:
    if kind == "cuda" and not torch.cuda.device_count():
        return f"not available: {_why_no_gpu()}"
    if problem := keops_problem(torch.device(kind)):
        return f"not available: {problem}"
    return "works; the first use compiles"


def _version(name: str) -> str:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return "is not installed"
