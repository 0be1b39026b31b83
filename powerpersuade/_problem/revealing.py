"""What the cells that reveal earn beyond pooling."""

from collections.abc import Iterator

import numpy as np
import torch

from .._inputs import Array
from .._numbers import EMPTY
from .._priors.support import Cloud
from .._priors.tabulate.moments import Moments, calibrated
from .objective import Objective
from .problem import Proposal

KEPT = 2**14  # posterior means that a solution keeps, for `expect`


def cell_news(
    objective: Objective, proposal: Proposal, used: Array, cells: Cloud
) -> tuple[Array, float, Cloud]:
    """∫ Φ − m Φ(b) over each used cell, the error of the total, and the posterior means."""
    space = objective.space
    proposal = proposal.select(np.flatnonzero(used))
    gains, error = space.integrate(lambda cloud: _gains(objective, proposal, cells, cloud))
    assert proposal.revealing
    told = proposal.revealing.told.any(1)
    sample = space.atoms if space.atomic else space.refined.nodes(KEPT)
    signals, states, masses = map(np.concatenate, zip(*_told(proposal, cells, sample), strict=True))
    if len(masses) and not space.atomic:  # give the kept points the mean that the others have
        mean = np.average(cells.states[told], axis=0, weights=cells.masses[told])
        masses = (
            calibrated(Cloud.of(states, masses), Moments.of(mean)).masses * cells.masses[told].sum()
        )
    kept = Cloud(np.vstack([cells.states[~told], states]), np.append(cells.masses[~told], masses))
    return gains, error, kept


def _told(proposal: Proposal, cells: Cloud, cloud: Cloud) -> Iterator[tuple[Array, Array, Array]]:
    """For the revealing signals in each state: the signal, the posterior mean and the mass."""
    assert proposal.revealing
    told = proposal.revealing.told.any(1)
    for rows in np.array_split(np.arange(cloud.size), 1 + cloud.size * cells.size // 2**20):
        states = torch.from_numpy(cloud.states[rows])
        shares = proposal.rule.assign(states).numpy()
        at, signals = np.nonzero((shares > EMPTY) & told)
        means = torch.from_numpy(cells.states[signals])
        moved = proposal.revealing.posterior(
            states[torch.from_numpy(at)], torch.from_numpy(signals), means
        )
        yield signals, moved.numpy(), cloud.masses[rows[at]] * shares[at, signals]


def _gains(objective: Objective, proposal: Proposal, cells: Cloud, cloud: Cloud) -> Array:
    """Against pooling on the same points, so that their error in a cell's mass cancels."""
    count = cells.size
    sums = np.zeros((count, cloud.dim + 2))
    for signals, states, masses in _told(proposal, cells, cloud):
        if len(signals):
            columns = (
                *(states - cells.states[signals]).T,
                1,
                objective.at_states(states, finite=True),
            )
            sums += np.column_stack([np.bincount(signals, masses * f, count) for f in columns])
    masses, earned = sums[:, -2], sums[:, -1]
    means = cells.states + sums[:, :-2] / np.where(masses > 0, masses, 1)[:, None]
    exact = objective.space.atomic or count == 1
    return earned - masses * objective.at_states(cells.states if exact else means, finite=True)
