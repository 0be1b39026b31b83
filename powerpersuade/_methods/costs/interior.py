"""A primal-dual interior method for the best joint law of action and state, under a concave term.

It maximises Σ joint · gains plus the term, where the joint law has the prior as its marginal and
meets some rows · joint ≥ 0. Everything is in units in which the gains are about 1.
"""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from ..._inputs import Array
from .newton import CENTRING_POWER, Rows, System, longest_step

MAX_STEPS = 150
LAG = 0.3  # of the mispricing: a step aims at no smaller gap, or it would outrun the term's slopes
CLEARLY_MET = 0.1  # of its terms: a row with so much slack starts without an error


class Expansion(NamedTuple):
    """Of the term round a joint law. Its Hessian is −diagonal − Σ row rowᵀ / softness."""

    slopes: Array
    diagonal: Array | float
    rows: Rows
    softness: Array


class Term(Protocol):
    patience: int  # steps that may pass without progress

    def expand(self, joint: Array) -> Expansion: ...


class Point(NamedTuple):
    """The first four are positive, and their products in pairs sum to the gap."""

    joint: Array
    slacks: Array  # of each row
    losses: Array  # what more of each entry of the joint law would lose
    multipliers: Array  # of each row
    prices: Array  # of each state

    @property
    def gap(self) -> float:
        return float((self.joint * self.losses).sum() + self.slacks @ self.multipliers)

    def moved(self, step: "Point", length: float) -> "Point":
        return Point(*(own + length * change for own, change in zip(self, step, strict=True)))


class State(NamedTuple):
    point: Point
    expansion: Expansion
    surplus: Array  # of each entry's worth and loss over its state's price; 0 on the path
    mispricing: float  # what that may be worth
    error: float  # the same with the gap, and with the rows that are not yet met

    @property
    def covering_prices(self) -> Array:
        """Raised in each state until no entry is worth more."""
        return self.point.prices + (self.surplus - self.point.losses).max(0).clip(0)


class Interior:
    def __init__(self, gains: Array, masses: Array, rows: Rows, term: Term) -> None:
        self.gains = gains
        self.masses = masses
        self.rows = rows
        self.term = term
        self.pairs = gains.size + len(rows.owners)

    def steps(self, aim: float) -> Iterator[State]:
        """The best point so far, after each step, while its error keeps halving."""
        best = state = self._assessed(self._start())
        milestone = best.error
        stale = 0
        for _ in range(MAX_STEPS):
            yield best
            if best.error <= aim or stale >= self.term.patience:
                return
            with np.errstate(all="ignore"):
                step = self._direction(state)
            if not all(np.isfinite(part).all() for part in step):
                return
            state = self._assessed(state.point.moved(step, longest_step(state.point[:4], step[:4])))
            stale += 1
            if state.error < best.error:
                best = state
            if best.error < milestone / 2:
                milestone = best.error
                stale = 0

    def _assessed(self, point: Point) -> State:
        expansion = self.term.expand(point.joint)
        surplus = self._worth(expansion.slopes, point.multipliers) + point.losses - point.prices
        underpriced = self.masses @ (surplus - point.losses).max(0).clip(0)
        mispricing = float((point.joint * np.abs(surplus)).sum() + underpriced)
        unmet = float(np.abs(self.rows.at(point.joint) - point.slacks) @ point.multipliers)
        return State(point, expansion, surplus, mispricing, point.gap + mispricing + unmet)

    def _worth(self, slopes: Array, multipliers: Array) -> Array:
        return self.gains + slopes + self.rows.weighted(multipliers, len(self.gains))

    def _start(self) -> Point:
        """Centred, so that an entry with a huge fine starts with next to no mass."""
        actions = len(self.gains)
        largest = self.rows.entries.max(1)
        largest = np.where(largest > 0, largest, -self.rows.entries.min(1))
        multipliers = 1 / (largest * np.bincount(self.rows.owners)[self.rows.owners])
        silence = np.tile(self.masses / actions, (actions, 1))
        worth = self._worth(self.term.expand(silence).slopes, multipliers)
        prices = worth.max(0) + 1 / (len(self.masses) * self.masses)
        losses = prices - worth
        joint = self.masses / losses / (1 / losses).sum(0)
        slacks = self.rows.at(joint)
        sizes = self.rows.sizes_at(joint)
        slacks = np.where(slacks > CLEARLY_MET * sizes, slacks, sizes)
        return Point(joint, slacks, losses, multipliers, prices)

    def _direction(self, state: State) -> Point:
        """Mehrotra's predictor and corrector."""
        point, expansion, surplus, mispricing, _ = state
        joint, slacks, losses, multipliers, _ = point
        system = System(
            1 / (expansion.diagonal + losses / joint),
            self.rows.joined(expansion.rows),
            np.append(slacks / multipliers, expansion.softness),
        )
        unmet = slacks - self.rows.at(joint)
        unplaced = self.masses - joint.sum(0)

        def step(entry_products: Array, row_products: Array) -> Point:
            """That which changes the products by so much."""
            wanted = np.append(unmet + row_products / multipliers, 0 * expansion.softness)
            move = system.solve(surplus + entry_products / joint, wanted, unplaced)
            forces = move.forces[: len(slacks)]
            return Point(
                joint=move.joint,
                slacks=(row_products - slacks * forces) / multipliers,
                losses=(entry_products - losses * move.joint) / joint,
                multipliers=forces,
                prices=move.prices,
            )

        guess = step(-joint * losses, -slacks * multipliers)
        length = longest_step(point[:4], guess[:4], to_the_edge=True)
        shrinking = min(point.moved(guess, length).gap / point.gap, 1) ** CENTRING_POWER
        shrinking = max(shrinking, min(LAG * mispricing / point.gap, 1))
        centre = shrinking * point.gap / self.pairs
        return step(
            centre - joint * losses - length * guess.joint * guess.losses,
            centre - slacks * multipliers - length * guess.slacks * guess.multipliers,
        )
