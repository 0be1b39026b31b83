"""The terms beside a game, where they are concave: their tangents and their curvature."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._inputs import Array
from ..._numbers import NEGLIGIBLE
from ..._payoffs.game import Game
from ..._planes import lift, means_of, raised
from ..._problem.atom_table import AtomTable
from ..._problem.objective import Objective
from ..beliefs.pricing import BeliefPayoff
from .interior import Expansion
from .newton import Rows

# The most by which a state's weight is changed, for differences of exact or of differenced slopes.
FINE_CHANGE, COARSE_CHANGE = 1e-5, 1e-2


class ConcaveTerm:
    """Tangents are planes of the user's states, in the user's units."""

    patience = 15  # Newton's method then has met a kink, and cuts take over

    def __init__(self, objective: Objective, atoms: AtomTable, unit: float) -> None:
        objective.check_autograd()
        self.objective = objective
        self.atoms = atoms
        self.unit = unit
        self.over_beliefs = BeliefPayoff(objective) if objective.space.is_simplex else None

    def tangents(self, joint: Array) -> Array:
        """At the mean of each row, (k, atoms) -> (k, d + 1)."""
        objective = self.objective
        if self.over_beliefs:  # in standard coordinates, a slight probability would lose its digits
            heights = self.over_beliefs.tangents(joint / joint.sum(1, keepdims=True))[1]
            planes = np.zeros((len(joint), objective.space.atoms.dim + 1))
            planes[:, self.atoms.columns[:-1]] = heights * objective.scale + self.over_beliefs.trend
            return planes
        frame = objective.frame
        standard = objective.tangents(frame.inward(means_of(self.atoms.moments(joint))))[1]
        planes = frame.planes_outward(standard * objective.scale + objective.trend)
        return raised(planes, -planes[:, :-1] @ frame.centre)

    def heights(self, joint: Array) -> Array:
        """Of those tangents at each atom, in units of `unit`."""
        return self.atoms.heights(self.tangents(joint)[:, self.atoms.columns]) / self.unit

    def expand(self, joint: Array) -> Expansion:
        """The curvature comes from reweighting an action's states, which stays in the domain."""
        slopes = self.heights(joint)
        roots = [self._root_of_curvature(law, own) for law, own in zip(joint, slopes, strict=True)]
        owners = np.repeat(np.arange(len(joint)), [len(root) for root in roots])
        return Expansion(slopes, 0.0, Rows(np.vstack(roots), owners), np.ones(len(owners)))

    def _root_of_curvature(self, law: Array, slopes: Array) -> Array:
        """Rows R such that the Hessian in this row of the joint law is −Rᵀ R."""
        basis = self._orthonormal(law)
        change = FINE_CHANGE if self.objective.autograd else COARSE_CHANGE
        steps = change / np.abs(basis).max(1)
        falls = slopes - self.heights(law * (1 + steps[:, None] * basis))
        curvature = falls @ (basis * law).T / steps[:, None]
        # Each entry has been measured twice, and the longer step has left it more digits.
        curvature = np.where(steps[:, None] >= steps, curvature, curvature.T)
        sizes, axes = np.linalg.eigh(curvature)
        kept = sizes > NEGLIGIBLE
        return (axes[:, kept] * np.sqrt(sizes[kept])).T @ basis

    def _orthonormal(self, law: Array) -> Array:
        """Affine functions of the state that span all such, under this law: (r, atoms)."""
        if self.over_beliefs:
            return np.diag(law**-0.5)
        roots = np.sqrt(law)
        axes = np.linalg.qr(self.standard_states * roots[:, None])[0]
        return axes.T / roots

    @cached_property
    def standard_states(self) -> Array:
        """(z, 1) for each atom."""
        states = self.atoms.heights(np.eye(len(self.atoms.columns)))[:-1].T
        return lift(self.objective.frame.inward(states))

    def linearised(self, game: Game, planes: Array, means: Array) -> Game:
        """The game in which each action also pays its plane, raised until it is above the term.

        That takes nothing but rounding, unless differences have crossed a kink. The planes are
        tested at the `means`, at the probes, and on the way from each mean to each probe.
        """
        objective = self.objective
        probes = objective.states(objective.probes)
        starts = means[np.arange(len(probes)) % len(means)]
        shares = np.geomspace(FINE_CHANGE, 1, len(probes))[:, None]
        points = np.vstack([means, probes, starts + shares * (probes - starts)])
        excess = (objective.finite_at(points) - planes @ lift(points).T).max(1)
        return replace(game, sender=game.sender + raised(planes, excess.clip(0)))
