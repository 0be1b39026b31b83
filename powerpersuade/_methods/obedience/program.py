"""The obedience program: a variable for each (state, action), and a row for each two actions.

max Σ π(y, a) v_a(y), where Σ_a π(y, a) = ν(y) and Σ_y π(y, a) (u_a − u_b)(y) ≥ 0.

Few rows bind and few variables are used, so both are added only as they are found to matter.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._bounds.games import obedience_planes
from ..._inputs import Array
from ..._linear import LinearProgram
from ..._numbers import EMPTY, ROUNDING, TINY, ULP
from ..._problem.clock import Clock

ALL_AT_ONCE = 2**12  # so many variables are cheaper to list than to look for
NEW_ROWS = 4  # for each action in a round
GAIN_UNIT = 2.0**-7  # of the largest gain, so that HiGHS's absolute tolerance resolves small ones
MAX_ZOOM = 1e9


class Obeyed(NamedTuple):
    joint: Array  # (states, actions)
    planes: Array  # (actions, d + 1): v_a + Σ_b λ_ab (u_a − u_b) with λ ≥ 0, which bound the value
    multipliers: sparse.coo_array  # λ, (actions, actions)


def advantages(receiver: Array, lifted: Array, action: int, rivals: Array | slice) -> Array:
    """(u_a − u_b)(y), (rivals, states), with exactly 0 where it is all rounding."""
    gaps = receiver[action] - receiver[rivals]
    leads = np.einsum("bd,yd->by", gaps, lifted)
    rounding = 8 * ULP * np.einsum("bd,yd->by", abs(gaps), abs(lifted))
    return np.where(np.abs(leads) > rounding, leads, 0)


def best_replies(receiver: Array, lifted: Array) -> Array:
    return np.einsum("yd,ad->ya", lifted, receiver - receiver[0]).argmax(1)


class Obedience:
    """`amounts`, if given, is the probability with which each action must be taken.

    With a `margin`, obeying must gain that share of what is at stake.
    """

    def __init__(
        self,
        receiver: Array,
        sender: Array,
        lifted: Array,
        masses: Array,
        amounts: Array | None = None,
        margin: float = 0.0,
    ) -> None:
        self.receiver = receiver
        self.sender = sender
        self.lifted = lifted
        self.masses = masses
        gains = np.einsum("yd,ad->ya", lifted, sender)
        self.gains = gains - gains[np.arange(len(gains)), best_replies(receiver, lifted), None]
        self.unit = GAIN_UNIT * (np.abs(self.gains).max() or 1)
        self.program = LinearProgram()
        self.amounts = amounts
        self.margin = margin
        totals = masses if amounts is None else np.append(masses, amounts)
        self.program.add_rows(totals, totals)
        self.fixed = len(totals)
        self.states, self.actions = np.zeros((2, 0), dtype=int)  # of each column
        self.pairs = np.zeros((0, 2), dtype=int)  # of each row: the action and its rival
        self.rows = np.zeros((0, len(masses)))  # (u_a − u_b)(y), over its size
        self.sizes = np.zeros(0)

    def solve(
        self, clock: Clock, start: Array | None = None, allowed: Array | None = None
    ) -> Obeyed:
        """`start` is planes near the answer's. `allowed` marks the actions that may be used."""
        listed = np.full(self.gains.shape, allowed is not None or self.gains.size <= ALL_AT_ONCE)
        everyone = np.arange(len(listed))
        listed[everyone, best_replies(self.receiver, self.lifted)] = True  # so that it is feasible
        if start is not None:
            listed[everyone, (self.lifted @ start.T).argmax(1)] = True
        self._add_columns(*np.nonzero(listed if allowed is None else listed & allowed))
        while True:
            clock.spend(1)
            x, duals = self.program.solve()
            if self._add_rows(self._joint(x)):
                continue
            forces = (-duals[self.fixed :]).clip(0) * self.unit / self.sizes
            multipliers = sparse.coo_array((forces, self.pairs.T), (len(self.sender),) * 2)
            planes = obedience_planes(self.receiver, self.sender, multipliers)
            scores = np.einsum("yd,ad->ya", self.lifted, planes)
            ahead = (
                np.where(listed, -np.inf, scores)
                - np.where(listed, scores, -np.inf).max(1)[:, None]
            )
            states = np.flatnonzero(ahead.max(1) > EMPTY * self.unit)
            if len(states):
                actions = ahead[states].argmax(1)
                listed[states, actions] = True
                self._add_columns(states, actions)
            elif not self._add_rows(joint := self._joint(self._refined(x))):
                return Obeyed(joint, planes, multipliers)

    def _joint(self, x: Array) -> Array:
        joint = np.zeros(self.gains.shape)
        joint[self.states, self.actions] = np.where(x > 16 * ULP * self.masses[self.states], x, 0)
        return joint

    def _refined(self, x: Array) -> Array:
        """HiGHS's tolerance is absolute, but a rare state or a slight utility needs its digits."""
        matrix = self._entries(self.states, self.actions).tocsr()
        for _ in range(3):
            activities, sizes = matrix @ x, abs(matrix) @ np.abs(x)
            short = np.maximum(self.program.low - activities, activities - self.program.high)
            errors = np.append(
                short[short > ROUNDING * sizes], -x[x < -ROUNDING * self.masses[self.states]]
            )
            if not len(errors):
                break
            x = self.program.refine(x, activities, min(1 / errors.max(), MAX_ZOOM))
        return x

    def _entries(self, states: Array, actions: Array) -> sparse.coo_array:
        own = np.arange(len(states))
        rows, columns = np.nonzero(self.pairs[:, :1] == actions)
        parts = [(np.ones(len(own)), states, own)]
        parts.append((self.rows[rows, states[columns]], self.fixed + rows, columns))
        if self.amounts is not None:
            parts.append((np.ones(len(own)), len(self.masses) + actions, own))
        values, *places = map(np.concatenate, zip(*parts, strict=True))
        return sparse.coo_array((values, places), shape=(self.fixed + len(self.pairs), len(own)))

    def _add_columns(self, states: Array, actions: Array) -> None:
        self.program.add_columns(
            self.gains[states, actions] / self.unit, self._entries(states, actions)
        )
        self.states, self.actions = np.append(self.states, states), np.append(self.actions, actions)

    def _add_rows(self, joint: Array) -> bool:
        """Add the rivals that the receiver would most like to take instead."""
        pairs, rows = [], []
        for action in np.flatnonzero(joint.any(0)).tolist():
            moments = joint[:, action] @ self.lifted
            gaps = self.receiver[action] - self.receiver
            regret = -(gaps @ moments) / (abs(gaps) @ (joint[:, action] @ abs(self.lifted)) + TINY)
            regret[self.pairs[self.pairs[:, 0] == action, 1]] = 0
            rivals = np.flatnonzero(regret > ROUNDING)
            rivals = rivals[np.argsort(gaps[rivals] @ moments)[: NEW_ROWS - 1]]
            rivals = np.unique(np.append(rivals, regret.argmax())) if len(rivals) else rivals
            pairs += [(action, rival) for rival in rivals]
            rows.append(advantages(self.receiver, self.lifted, action, rivals))
        if not pairs:
            return False
        new, owners = np.concatenate(rows), np.array(pairs)
        new -= self.margin * np.abs(new)
        sizes = np.abs(new).max(1) + TINY
        new /= sizes[:, None]
        at, columns = np.nonzero(owners[:, :1] == self.actions)
        entries = new[at, self.states[columns]], (at, columns)
        matrix = sparse.coo_array(entries, shape=(len(new), len(self.states)))
        self.program.add_rows(np.zeros(len(new)), np.full(len(new), np.inf), matrix)
        self.pairs, self.rows = np.vstack([self.pairs, owners]), np.vstack([self.rows, new])
        self.sizes = np.append(self.sizes, sizes)
        return True
