"""What works on this machine, and why not."""

import platform
from importlib import metadata

import torch

from ._kernels.compiled import library
from ._kernels.keops_runtime import keops_problem
from ._version import __version__


def describe_machine() -> str:
    lines = [
        f"powerpersuade {__version__} on Python {platform.python_version()}, {platform.platform()}"
    ]
    lines += [
        f"  {name} {_version(name)}"
        for name in ["torch", "numpy", "scipy", "matplotlib", "pykeops", "geomloss"]
    ]
    lines += ["devices", f"  cpu: {torch.get_num_threads()} threads"]
    gpus = range(torch.cuda.device_count())
    lines += [f"  cuda:{k}: {torch.cuda.get_device_name(k)}" for k in gpus]
    absent = "torch sees no GPU" if torch.version.cuda else "this build of torch has no CUDA"
    lines += [] if gpus else [f"  cuda: not available, because {absent}"]
    lines += ["back ends", "  dense: works", "  separable: works, for priors on a grid"]
    unbuilt = (
        "not available, so steps on the cpu are a few times slower. Install a C++ compiler, such "
        "as g++ or clang, then install this package again with pip's --force-reinstall "
        "--no-deps --no-cache-dir"
    )
    lines.append(f"  compiled: {'works, as auto on the cpu' if library() else unbuilt}")
    for kind in "cpu", "cuda":
        problem = absent if kind == "cuda" and not gpus else keops_problem(torch.device(kind))
        state = f"not available: {problem}" if problem else "works; the first use compiles"
        lines.append(f"  keops on {kind}: {state}")
    return "\n".join(lines)


def _version(name: str) -> str:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return "is not installed"
