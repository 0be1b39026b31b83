"""Sites and weights to start from."""

from typing import Any

import numpy as np

from .. import _inputs as inputs
from .._inputs import Array
from .._priors.prior import Prior

MAX_SITES = 2**16
TRIES = 3  # random states to choose each site from
JITTER = 0.1  # of the sites' spread: enough for twins to get different gradients


class _Unstated(int):
    """A default that can be told from the same number given on purpose."""


DEFAULT_SITES: int = _Unstated(12)


def initial_diagram(
    prior: Prior, n_signals: int, sites: Any, weights: Any, seed: int | None
) -> tuple[Array, Array]:
    """Check the user's sites and weights, and fill in what is missing."""
    count = inputs.as_count(n_signals, "n_signals", most=MAX_SITES)
    if weights is not None:
        weights = inputs.as_vector(inputs.lined_up(weights, sites, "weights", "sites"), "weights")
    if sites is not None:
        sites = inputs.as_states(sites, prior.dim, prior.names, "sites")
    if n_signals is not DEFAULT_SITES:
        _check_length(sites, "sites", count)
        _check_length(weights, "weights", count)
    if sites is None:
        if weights is not None:
            count = len(weights)
        sites = _random_sites(prior, count, inputs.as_generator(seed))
    inputs.as_count(len(sites), "the number of sites", most=MAX_SITES)
    if weights is None:
        weights = np.zeros(len(sites))
    if len(weights) != len(sites):
        raise ValueError(f"weights has {len(weights)} entries but there are {len(sites)} sites")
    return sites, weights


def _check_length(part: Array | None, name: str, count: int) -> None:
    if part is not None and len(part) != count:
        raise ValueError(f"n_signals is {count} but {name} has {len(part)} rows")


def _random_sites(prior: Prior, count: int, rng: np.random.Generator) -> Array:
    options = prior._law.draw(TRIES * count, rng).reshape(count, TRIES, -1)
    return _distinct(_spread_out(options), rng)


def _spread_out(options: Array) -> Array:
    """From each row of random states, (n, tries, d), the one farthest from those chosen so far."""
    chosen = options[:, 0].copy()
    for k in range(1, min(len(options), 2048)):  # the cost is quadratic, and the gain fades
        distances = np.square(options[k, :, None] - chosen[:k]).sum(2).min(1)
        chosen[k] = options[k, distances.argmax()]
    return chosen


def _distinct(sites: Array, rng: np.random.Generator) -> Array:
    """Draws from few states repeat, and equal sites would get equal gradients for ever."""
    repeats = np.ones(len(sites), dtype=bool)
    repeats[np.unique(sites, axis=0, return_index=True)[1]] = False
    spread = sites.std(0)
    if not spread.any():
        spread = 1 + np.abs(sites[0])
    return sites + JITTER * spread * repeats[:, None] * rng.normal(size=sites.shape)
