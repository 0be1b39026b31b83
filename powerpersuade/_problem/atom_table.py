"""Planes on finitely many states, in the user's own coordinates: in floats, or exactly."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from .._geometry.space import Space
from .._inputs import Array
from .._linear.exact import Whole
from .._payoffs.ties import is_short
from .._planes import lift, product


class AtomTable(ABC):
    """Planes are given by their `columns`, which are all that matter on these states."""

    masses: Array
    columns: Array

    @classmethod
    def of(cls, space: Space) -> "AtomTable":
        atoms = space.atoms
        if space.corners is not None:
            return Corners(atoms.masses, np.append(space.corners, atoms.dim))
        return Points.at(lift(atoms.states), atoms.masses)

    def __len__(self) -> int:
        return len(self.masses)

    @abstractmethod
    def heights(self, planes: Array) -> Array:
        """(..., columns) -> (..., states)."""

    @abstractmethod
    def exact_heights(self, planes: Whole) -> Whole:
        """The same without rounding."""

    @abstractmethod
    def moments(self, joint: Array) -> Array:
        """(..., states) -> (..., columns)."""

    @abstractmethod
    def select(self, states: Array) -> "AtomTable":
        """Some of the states, with their masses as they are."""

    @abstractmethod
    def absolute(self) -> "AtomTable":
        """Without the signs of the coordinates, for the size of a sum's terms."""

    @abstractmethod
    def exact_columns(self) -> Array:
        """Whether each coordinate is free of rounding in all states."""

    @property
    @abstractmethod
    def terms(self) -> int:
        """In one state's height."""

    def places_of(self, part: "AtomTable") -> Array:
        """Where the columns of a selection are among these."""
        order = np.argsort(self.columns)
        return order[np.searchsorted(self.columns, part.columns, sorter=order)]


@dataclass(frozen=True, eq=False)
class Points(AtomTable):
    masses: Array
    columns: Array
    lifted: Array  # (states, d + 1)

    @classmethod
    def at(cls, lifted: Array, masses: Array) -> "Points":
        return cls(masses, np.arange(lifted.shape[1]), lifted)

    def heights(self, planes: Array) -> Array:
        return product(planes, self.lifted.T)

    def exact_heights(self, planes: Whole) -> Whole:
        return planes.dot(Whole.of(self.lifted.T))

    def moments(self, joint: Array) -> Array:
        return product(joint, self.lifted)

    def select(self, states: Array) -> "Points":
        return Points.at(self.lifted[states], self.masses[states])

    def absolute(self) -> "Points":
        return Points.at(np.abs(self.lifted), self.masses)

    def exact_columns(self) -> Array:
        return np.asarray(is_short(self.lifted).all(0))

    @property
    def terms(self) -> int:
        return len(self.columns)


@dataclass(frozen=True, eq=False)
class Corners(AtomTable):
    """Categories. State k is 1 in `columns[k]`, and the last column is the constant's."""

    masses: Array
    columns: Array

    def heights(self, planes: Array) -> Array:
        return planes[..., :-1] + planes[..., -1:]

    def exact_heights(self, planes: Whole) -> Whole:
        return Whole(self.heights(planes.numerators), planes.denominator)

    def moments(self, joint: Array) -> Array:
        return np.concatenate([joint, joint.sum(-1, keepdims=True)], axis=-1)

    def select(self, states: Array) -> "Corners":
        return Corners(self.masses[states], np.append(self.columns[:-1][states], self.columns[-1]))

    def absolute(self) -> "Corners":
        return self

    def exact_columns(self) -> Array:
        return np.full(len(self.columns), True)

    @property
    def terms(self) -> int:
        return 2
