"""Hold a table to the mean and the variance of the distribution that it stands for."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._inputs import Array
from ..support import Cloud

ACCURACY = 1e-3  # promised for the variance, and for the mean as a share of the spread
CALIBRATED = 1e-10  # the error at which reweighting stops
MAX_MOVED = 0.02  # the share of the mass that reweighting may move
LEAST_TAIL_INDEX = 1.2  # a sample cannot tell a heavier tail from one with no mean
USE_SAMPLES = "truncate it, or pass draws from it to Prior.from_samples"
BATCH, MOST_NUMBERS = 2**16, 2**25  # draws at a time, and numbers in all, to estimate moments
SLOW = 0.1  # seconds: a sampler that needs more for one batch is asked for no others


class Moments(NamedTuple):
    """Of each coordinate: NaN where unknown, and infinite where they do not exist."""

    mean: Array
    variance: Array

    @classmethod
    def of(cls, mean: Any = np.nan, variance: Any = np.nan) -> "Moments":
        return cls(*(np.ravel(part).astype(float) for part in np.broadcast_arrays(mean, variance)))

    def axis(self, index: int) -> "Moments":
        return Moments.of(*(part[index % len(part)] for part in self))


def no_mean() -> ValueError:
    return ValueError(
        "distribution has no finite mean, or a tail too heavy to find it from, so posterior means "
        f"are undefined; {USE_SAMPLES}"
    )


def mismatch(found: Moments, own: Moments, spread: Array | float) -> Array:
    """Relative errors, (2, d), with 0 where the distribution's own moment is not a number."""
    with np.errstate(all="ignore"):
        slack = 4 * np.spacing(np.abs(own.mean))
        errors = np.stack(
            [
                np.maximum(np.abs(found.mean - own.mean) - slack, 0) / spread,
                np.abs(found.variance - own.variance) / own.variance,
            ]
        )
    known = np.isfinite(np.stack(own)) & (np.stack(found) != np.stack(own))
    return np.where(known, np.nan_to_num(errors, nan=0.0, posinf=np.inf), 0)


def check(found: Moments, own: Moments, spread: Array | float) -> float:
    """The largest relative error. One past the promise is refused."""
    errors = mismatch(found, own, spread)
    if errors.max() > ACCURACY:
        which, axis = np.unravel_index(errors.argmax(), errors.shape)
        raise ValueError(
            f"distribution's {Moments._fields[which]} is {own.axis(int(axis))[which].item():.6g} "
            f"but its table gives {found[which][axis]:.6g}: it has a tail too heavy or a peak too "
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
    masses = cloud.masses
    for _ in range(40 if features.size else 0):
        residual = masses @ features
        if np.abs(residual).max() < CALIBRATED:
            break
        centred = features - residual
        tilt = centred @ np.linalg.lstsq(centred.T @ (centred * masses[:, None]), -residual)[0]
        masses = masses * np.exp(tilt / max(1, np.abs(tilt).max()))
        masses /= masses.sum()
    return Cloud(cloud.states, masses) if np.abs(masses - cloud.masses).sum() < MAX_MOVED else cloud


def require_light_tails(states: Array) -> None:
    """Hill's estimate of each coordinate's tail index, for draws whose mean nobody states."""
    sizes = np.sort(np.abs(states - np.median(states, axis=0)), axis=0)[-len(states) // 128 :]
    sizes = sizes[:, sizes[0] > 0]
    if (np.log(sizes / sizes[0]).mean(0) > 1 / LEAST_TAIL_INDEX).any():
        raise no_mean()


def estimated(sampler: Callable[..., Array]) -> tuple[Moments, float]:
    """Moments from many draws, and three standard errors of the mean, relative to the spread."""
    rng, start = np.random.default_rng(1), time.monotonic()
    first = Cloud.of(sampler(BATCH, rng))
    centre, rows = first.mean(), [[0 * first.mean(), first.variance()]]
    for _ in range(MOST_NUMBERS // first.states.size if time.monotonic() < start + SLOW else 0):
        centred = sampler(BATCH, rng) - centre
        rows.append([centred.mean(0), np.square(centred).mean(0)])
    shift, squares = np.mean(rows, axis=0)
    # A heavy tail leaves the variance unsettled, and then the points are not held to it.
    errors = np.std(rows, axis=0)[1] / len(rows) ** 0.5
    variance = np.where(errors <= 2 * ACCURACY * squares, squares - shift**2, np.nan)
    return Moments(centre + shift, variance), 3 / (BATCH * len(rows)) ** 0.5
