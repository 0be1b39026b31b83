"""Forward plus backward: our back ends against the rivals, and against the machine's limit."""

from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

import powerpersuade as pp

from . import rivals
from .problems import Case, payoff
from .timing import race, timed

FEW, MANY, HUGE = Case(256, 12, 1 / 256), Case(256, 1024, 1e-4), Case(2048, 4096, 2e-5)
MORE_STATES, MORE_SITES = Case(810, 1024, 1e-4), Case(256, 10240, 1e-4)  # ten times MANY's
CASES = [
    *(Case(64, 4, 1 / 256), Case(64, 64, 1e-3), FEW, Case(256, 12, 2e-5), Case(256, 12, 0.05)),
    *(Case(256, 128, 1e-3), MANY, Case(256, 1024, 1 / 256), MORE_STATES, MORE_SITES),
    *(Case(1024, 12, 1 / 256), HUGE, Case(64, 64, 1e-3, 3)),
    *(Case(100_000, 12, 1 / 256, 2, True), Case(100_000, 512, 1e-4, 2, True)),
    Case(100_000, 32, 0.02, 10, True),
]
QUICK_CASES = [Case(64, 12, 1 / 256), Case(2000, 32, 1e-3, 2, True)]
# The most (state, site) pairs that each back end is run on.
OURS = {"auto": 2**40, "separable": 2**40, "keops": 2**40, "dense": 2**27}
AGREEMENT = (1e-3, 0.05, 0.05)  # of the loss and the gradients, where float32 rivals lose most
SIDE = 512  # of the float32 matrices whose product gives the machine's rate

Step = Callable[[], tuple[Tensor, ...]]


def contender(name: str, case: Case, sites: nn.Parameter, dtype: Any = torch.float32) -> Step:
    """A function that returns the loss and its gradients at the current `sites`."""
    weights = nn.Parameter(torch.zeros_like(sites[:, 0]))
    if name in OURS:
        options = {"eps": case.eps, "backend": name, "device": sites.device, "dtype": dtype}
        model = pp.LaguerrePersuasion(case.prior(), payoff, sites=sites, eta=case.eta, **options)
        model.sites, model.weights = sites, weights
        forward = partial(model, case.states().to(sites.device)) if case.batch else model
    else:
        form, states = rivals.FORMS[name][0], case.states().to(sites.device)
        prepared = form(states)

        def forward() -> Tensor:
            moments = form(states) if case.batch else prepared
            return rivals.loss(moments(sites, weights, case.eps), payoff)

    def step() -> tuple[Tensor, ...]:
        sites.grad = weights.grad = None
        loss = forward()
        loss.backward()
        return loss.detach(), sites.grad, weights.grad

    return step


def entrants(case: Case, skip: set[str]) -> list[str]:
    limits = OURS | {name: most for name, (_, most) in rivals.FORMS.items()}
    skip = skip | {"separable"} if case.samples else skip
    return [n for n, most in limits.items() if case.size * case.sites <= most and n not in skip]


def measure(case: Case, device: str, budget: float, skip: set[str]) -> dict[str, Any]:
    start = case.start().to(device)
    sites, names = nn.Parameter(start.clone()), entrants(case, skip)
    reference = "dense" if "dense" in names else "auto"
    expected = contender(reference, case, nn.Parameter(start.double()), torch.float64)()
    steps, facts = {}, {}
    for name in names:
        steps[name] = contender(name, case, sites)
        first, found = timed(steps[name])
        facts[name] = {"first_use": first, "error": check(name, case, found, expected)}
        steps[name]()

    def move() -> None:
        sites.data.copy_(start + 0.002 * torch.randn_like(start))

    square = torch.rand(SIDE, SIDE, device=device)
    times = race(steps | {"rate": partial(torch.mm, square, square)}, move, budget)
    rate = 2 * SIDE**3 / times["rate"]["median"]
    results = {name: times[name] | facts[name] for name in names}
    return {"case": str(case), "contenders": results, "rate": rate, "limit": _work(case) / rate}


def check(name: str, case: Case, found: tuple[Tensor, ...], expected: tuple[Tensor, ...]) -> float:
    """The largest relative error. A contender that is wrong is not timed."""
    errors = list(map(_relative_error, found, expected))
    if not all(error < most for error, most in zip(errors, AGREEMENT, strict=True)):
        raise RuntimeError(f"{name} disagrees with float64 by {errors} on {case}")
    return max(errors)


def _work(case: Case) -> float:
    """The arithmetic that no kernel avoids, counted on a sample of the states.

    Each (state, site) pair with a share above e^−17 takes four products with (y, 1): for its score,
    its moments, its cotangent and its gradient. A state with one such site takes none.
    """
    states = case.states()
    scores = -torch.cdist(states[torch.randint(len(states), (2000,))], case.start()).square()
    kept = (scores > scores.amax(1, keepdim=True) - 17 * case.eps).sum(1)
    return 8 * (case.dim + 1) * len(states) * float((kept * (kept > 1)).double().mean())


def _relative_error(found: Tensor, expected: Tensor) -> float:
    return float((found - expected).abs().max() / expected.abs().max())
