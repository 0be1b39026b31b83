"""A large sample: atoms that go together are solved for as one, and parted as needed."""

from collections.abc import Iterator

import numpy as np

from ...._geometry.space import Space
from ...._kernels.truncation import compact_groups
from ...._numbers import EMPTY
from ...._planes import envelope, group_moments, lift
from ...._problem.atom_table import Points
from .optimum import Optimum
from .program import Obeyed
from .scaling import usual_profiles

FIRST_GROUPS = 256


def rounds_in_groups(optimum: Optimum, space: Space) -> Iterator[Obeyed]:
    """As `optimum.rounds`. It ends when no atom would score more away from its group."""
    atoms = space.atoms
    game = optimum.game
    groups = usual_profiles(game, optimum.atoms)
    clusters = compact_groups(space.frame.inward(atoms.states), atoms.size // FIRST_GROUPS)[0]
    parting = np.zeros(atoms.size, dtype=int)
    parting[clusters] = np.arange(len(clusters))[:, None]
    multipliers = None
    while True:
        groups = np.unique(groups * (parting.max() + 1) + parting, return_inverse=True)[1]
        moments = group_moments(atoms.states, atoms.masses, groups, groups.max() + 1)
        masses = moments[:, -1]
        means = moments / masses[:, None]
        *_, best = optimum._replace(atoms=Points.at(means, masses)).rounds(multipliers)
        yield best._replace(joint=(best.joint / masses)[:, groups] * atoms.masses)
        multipliers = best.multipliers
        planes = game.priced(multipliers)
        prices, favourites = envelope(planes, atoms.states)
        own = (means @ planes.T).argmax(1)[groups]
        regrets = prices - np.vecdot(lift(atoms.states), planes[own])
        is_content = regrets <= EMPTY * (np.abs(prices) + atoms.masses @ np.abs(prices))
        parting = np.where(is_content, own, favourites)
        if (parting == own).all() or len(np.unique(groups * len(planes) + parting)) == len(masses):
            return
