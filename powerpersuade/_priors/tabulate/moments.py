"""Hold a table to the mean and the variance of the distribution that it stands for."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._inputs import Array
from ..support import Cloud

ACCURACY = 1e-3  # promised for the variance, and for the mean as a share of the spread
CALIBRATED = 1e-10  # the error at which reweighting stops
MAX_TILTS = 40  # Newton steps of reweighting; a slight tilt needs only a few
MAX_MOVED = 0.02  # the share of the mass that reweighting may move
LEAST_TAIL_INDEX = 1.2  # a sample cannot tell a heavier tail from one with no mean
USE_SAMPLES = "truncate it, or pass draws from it to Prior.from_samples"
BATCH = 2**16  # draws at a time, to estimate moments
MOST_NUMBERS = 2**25  # in all the batches
SLOW = 0.1  # seconds: a sampler that needs more for one batch is asked for no others


class Moments(NamedTuple):
    """Of each coordinate: NaN where unknown, and infinite where they do not exist."""

    mean: Array
    variance: Array

    @classmethod
    def of(cls, mean: Any = np.nan, variance: Any = np.nan) -> "Moments":
        """From numbers or arrays, which broadcast. None counts as NaN."""
        return cls(*(np.ravel(part).astype(float) for part in np.broadcast_arrays(mean, variance)))

    @property
    def is_heavy(self) -> bool:
        return bool(np.isinf(self.variance).any())

    def axis(self, index: int) -> "Moments":
        return Moments.of(*(part[index % len(part)] for part in self))


def no_mean() -> ValueError:
    return ValueError(
        "distribution has no finite mean, or a tail too heavy to find it from, so posterior means "
        f"are undefined; {USE_SAMPLES}"
    )


def mismatch(tabled: Moments, own: Moments, spread: Array | float) -> Array:
    """Relative errors, (2, d), with 0 where the distribution's own moment is not a number."""
    with np.errstate(all="ignore"):
        slack = 4 * np.spacing(np.abs(own.mean))
        errors = np.stack(
            [
                np.maximum(np.abs(tabled.mean - own.mean) - slack, 0) / spread,
                np.abs(tabled.variance - own.variance) / own.variance,
            ]
        )
    known = np.isfinite(np.stack(own)) & (np.stack(tabled) != np.stack(own))
    return np.where(known, np.nan_to_num(errors, nan=0.0, posinf=np.inf), 0)


def check(tabled: Moments, own: Moments, spread: Array | float) -> float:
    """The largest relative error. One past the promise is refused."""
    errors = mismatch(tabled, own, spread)
    if errors.max() > ACCURACY:
        which, axis = np.unravel_index(errors.argmax(), errors.shape)
        raise ValueError(
            f"distribution's {Moments._fields[which]} is {own.axis(int(axis))[which].item():.6g} "
            f"but its table gives {tabled[which][axis]:.6g}: it has a tail too heavy or a peak too "
            f"narrow to tabulate, or its formulas disagree; {USE_SAMPLES}"
        )
    return float(errors.max())


def check_cloud(cloud: Cloud, own: Moments) -> float:
    mean = cloud.mean()
    return check(Moments(mean, cloud.variance()), own, cloud.masses @ np.abs(cloud.states - mean))


def calibrated(cloud: Cloud, own: Moments) -> Cloud:
    """Tilt the masses of drawn points so that they have the known moments, if a slight tilt can."""
    if not np.isfinite(own.mean).any():
        return cloud
    spread = np.sqrt(cloud.variance())
    known = np.isfinite(own.mean) & (spread > 0)
    scaled = (cloud.states - own.mean)[:, known] / spread[known]
    variances = (own.variance / np.where(known, spread, 1) ** 2)[known]
    features = np.column_stack([scaled, (scaled**2 - variances)[:, np.isfinite(variances)]])
    if not features.size:
        return cloud
    masses = _tilted(cloud.masses, features)
    if np.abs(masses - cloud.masses).sum() < MAX_MOVED:
        return Cloud(cloud.states, masses)
    return cloud


def _tilted(masses: Array, features: Array) -> Array:
    """Masses times exp(features · t), with t such that each feature has mean 0."""
    for _ in range(MAX_TILTS):
        residual = masses @ features
        if np.abs(residual).max() < CALIBRATED:
            break
        centred = features - residual
        tilt = centred @ np.linalg.lstsq(centred.T @ (centred * masses[:, None]), -residual)[0]
        masses = masses * np.exp(tilt / max(1, np.abs(tilt).max()))
        masses /= masses.sum()
    return masses


def require_light_tails(states: Array) -> None:
    """Hill's estimate of each coordinate's tail index, for draws whose mean nobody states."""
    sizes = np.sort(np.abs(states - np.median(states, axis=0)), axis=0)[-len(states) // 128 :]
    sizes = sizes[:, sizes[0] > 0]
    if (np.log(sizes / sizes[0]).mean(0) > 1 / LEAST_TAIL_INDEX).any():
        raise no_mean()


def estimated(sampler: Callable[..., Array]) -> tuple[Moments, float]:
    """Moments from many draws, and three standard errors of the mean, relative to the spread."""
    rng = np.random.default_rng(1)
    start = time.monotonic()
    first = Cloud.of(sampler(BATCH, rng))
    is_quick = time.monotonic() < start + SLOW
    centre = first.mean()
    rows = [[np.zeros_like(centre), first.variance()]]
    if is_quick:
        for _ in range(MOST_NUMBERS // first.states.size):
            centred = sampler(BATCH, rng) - centre
            rows.append([centred.mean(0), np.square(centred).mean(0)])
    shift, squares = np.mean(rows, axis=0)
    # A heavy tail leaves the variance unsettled, and then the points are not held to it.
    errors = np.std(rows, axis=0)[1] / len(rows) ** 0.5
    variance = np.where(errors <= 2 * ACCURACY * squares, squares - shift**2, np.nan)
    return Moments(centre + shift, variance), 3 / (BATCH * len(rows)) ** 0.5
