"""The obedience program in 150 digits, on the user's own numbers. Columns are as in `Scaling`."""

from decimal import Decimal
from fractions import Fraction

import numpy as np

from ...._bounds.obedience import exact_rows
from ...._inputs import Array
from ...._linear import Unsolved
from ...._linear.exact import Whole
from ...._linear.precise import CANCELLED, ONE, ZERO, PreciseProgram, Vector, quotient
from ...._payoffs.game import AnyGame, RowWeights
from ...._problem.atom_table import AtomTable
from ...._problem.clock import Clock
from .program import Basis, Obeyed
from .rows import broken_rows, suspect_rows
from .scaling import usual_profiles

MOST_WORK = 1e7  # multiplications: ten to thirty seconds
WORK_A_MILLISECOND = 700
ENTRY_WORK = 1  # in building one


class PreciseObedience:
    """Only the `allowed` profiles are used. Raises `Unsolved` if it takes too much work.

    A `lenient` program gives each row its leeway, so it keeps the ties that rounding has broken.
    """

    def __init__(
        self,
        game: AnyGame,
        atoms: AtomTable,
        clock: Clock,
        allowed: Array,
        most_work: float,
        *,
        lenient: bool,
    ) -> None:
        self.game = game
        self.atoms = atoms
        self.clock = clock
        self.allowed = allowed
        self.most_work = most_work
        self.lenient = lenient
        self.exact_states = atoms.exact_columns()
        self.work = 0.0
        self.program = PreciseProgram(self._spend)
        self.pairs = np.zeros((0, 2), dtype=int)
        self.slacks: list[int] = []
        self.numbers: dict[int, int] = {}  # of each allowed column, in the program
        self._spend(ENTRY_WORK * allowed.sum() * len(atoms))
        for mass in _decimals(Whole.of(atoms.masses)):
            self.program.add_row(mass)
        for profile in np.flatnonzero(allowed).tolist():
            gains = _decimals(atoms.exact_heights(Whole.of(game.sender[profile, atoms.columns])))
            for state, gain in enumerate(gains):
                number = self.program.add_column(gain, {state: ONE})
                self.numbers[profile * len(atoms) + state] = number

    def solve(self, pairs: Array, start: Basis | None) -> Obeyed:
        """`start` is a basis for the first of the rows `pairs`."""
        self._add_rows(pairs)
        self.program.basis = self._cold_basis()
        if start is not None:
            self._start_from(start)
        while True:
            x, prices = self.program.solve()
            joint = self._joint(x)
            broken = self._broken_rows(joint)
            if not len(broken):
                break
            self._add_rows(broken)
        rows = range(len(self.atoms), len(self.program.totals))
        weights = np.array([-Fraction(prices.get(row, ZERO)) for row in rows], dtype=object)
        return Obeyed(joint.astype(float), RowWeights(self.pairs, weights), is_optimal=True)

    def basis(self) -> Basis:
        basic = set(self.program.basis)
        columns = [column for column, number in self.numbers.items() if number in basic]
        return Basis(np.array(columns), np.array([slack in basic for slack in self.slacks], bool))

    def _cold_basis(self) -> list[int]:
        usual = usual_profiles(self.game, self.atoms)
        profiles = np.where(self.allowed[usual], usual, self.allowed.argmax())
        columns = profiles * len(self.atoms) + np.arange(len(self.atoms))
        return [self.numbers[column] for column in columns.tolist()] + self.slacks

    def _start_from(self, start: Basis) -> None:
        """Unless it is singular on the true numbers."""
        basis = [
            self.numbers[column] for column in start.columns.tolist() if column in self.numbers
        ]
        basis += [self.slacks[row] for row in np.flatnonzero(start.slacks)]
        basis += self.slacks[len(start.slacks) :]
        if self.program.is_basis(basis):
            self.program.basis = basis

    def _spend(self, work: float) -> None:
        self.work += work
        self.clock.spend(work / WORK_A_MILLISECOND)
        self.check_work()

    def check_work(self) -> None:
        if self.work > self.most_work:
            raise Unsolved("the game is too large for the precise method")

    def _joint(self, x: Vector) -> Array:
        joint = np.zeros((len(self.allowed), len(self.atoms)), dtype=object)
        for column, number in self.numbers.items():
            if number in x:
                joint.flat[column] = Fraction(x[number])
        return joint

    def _entries(self, advice: int, deviations: Array, states: Array) -> Whole:
        """(deviations, others, states)."""
        atoms = self.atoms.select(states)
        exact_states = self.exact_states[self.atoms.places_of(atoms)]
        own, rivals = self.game.compared(advice, deviations, atoms.columns)
        gains, leeway = exact_rows(own, rivals, exact_states)
        self._spend(ENTRY_WORK * gains.numerators[..., 0].size * len(states) * atoms.terms)
        if self.lenient:
            return atoms.exact_heights(gains).plus(atoms.absolute().exact_heights(leeway))
        return atoms.exact_heights(gains)

    def _add_rows(self, pairs: Array) -> None:
        states = np.arange(len(self.atoms))
        for advice, deviation in pairs.tolist():
            entries = _decimals(self._entries(advice, np.array([deviation]), states))
            columns = self.game.profiles_with(advice)[:, None] * len(states) + states
            listed = [
                (self.numbers[column], entry)
                for column, entry in zip(columns.ravel().tolist(), entries, strict=True)
                if column in self.numbers
            ]
            row = self.program.add_row(ZERO, listed)
            self.slacks.append(self.program.add_column(ZERO, {row: -ONE}))
            self.program.basis.append(self.slacks[-1])
        self.pairs = np.vstack([self.pairs, pairs])

    def _broken_rows(self, joint: Array) -> Array:
        """Those that floats can see; and when there are none, all that fractions can."""
        rounded = joint.astype(float)
        plain = broken_rows(self.game, self.atoms, rounded, self.pairs, self.clock)
        if len(plain):
            return plain
        pairs = []
        for advice, suspects in suspect_rows(self.game, self.atoms, rounded):
            deviations = np.setdiff1d(suspects, self.pairs[self.pairs[:, 0] == advice, 1])
            if not len(deviations):
                continue
            own = joint[self.game.profiles_with(advice)]
            states = np.flatnonzero((own != 0).any(0))
            entries = self._entries(advice, deviations, states).numerators
            terms = entries * Whole.of(own[:, states]).numerators
            is_broken = terms.sum((1, 2)) * 10**CANCELLED < -abs(terms).sum((1, 2))
            pairs += [(advice, deviation) for deviation in deviations[is_broken]]
        return np.array(pairs, dtype=int).reshape(-1, 2)


def _decimals(numbers: Whole) -> list[Decimal]:
    return [quotient(top, numbers.denominator) for top in numbers.numerators.flat]
