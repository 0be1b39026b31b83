"""Peak memory, with each job in a process of its own."""

import multiprocessing
import re
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import torch

import powerpersuade as pp

from . import cells, methods, proofs, receivers, steps
from .problems import Case
from .timing import timed


def of_steps(name: str, case: Case, device: str) -> dict[str, Any]:
    return {"case": str(case), "contender": name} | _apart(_train, name, case, device)


def of_large_solve(count: int, signals: int, device: str) -> dict[str, Any]:
    case = f"{count} samples in 10-D, {signals} signals"
    return {"case": case, "contender": "solve"} | _apart(_solve, count, signals, device)


def of_method(name: str, side: str) -> dict[str, Any]:
    return _apart(methods.run, name, side)


def of_cells(name: str) -> dict[str, Any]:
    return _apart(cells.solve, name)


def of_proof(name: str) -> dict[str, Any]:
    return _apart(proofs.solve, name)


def of_receivers(name: str) -> dict[str, Any]:
    """The arrays count too, since making them would otherwise hide the peak."""
    return _apart(_advise, name)


def _advise(name: str) -> None:
    receivers.ours(name)()


def _train(name: str, case: Case, device: str) -> None:
    step = steps.contender(name, case, torch.nn.Parameter(case.start().to(device)))
    for _ in range(3):
        step()


def _solve(count: int, signals: int, device: str) -> None:
    example = pp.examples.get("correlated_normal")
    prior = pp.Prior.from_samples(example.prior.sample(count, seed=0))
    pp.solve(prior, example.payoff, signals, device=device, progress=False)


def _apart(*job: Any) -> dict[str, float]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_watched, *job).result()


def _watched(job: Callable[..., object], *args: Any) -> dict[str, float]:
    """Bytes: the whole process at its peak, what the job added to that, and the GPU's peak."""
    before = _peak()
    seconds, _ = timed(lambda: job(*args))
    gpu = torch.cuda.max_memory_allocated() if torch.cuda.is_initialized() else 0
    return {"process": _peak(), "added": _peak() - before, "gpu": gpu, "seconds": seconds}


def _peak() -> int:
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage would count the parent's peak too
        return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", status.read_text())[0])
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
