"""The optimum of the obedience program: by HiGHS, and then in 150 digits where need be."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...._bounds.obedience import Enclosure
from ...._inputs import Array
from ...._linear import Unsolved
from ...._numbers import ROUNDING
from ...._payoffs.game import AnyGame, Game, RowWeights
from ...._payoffs.ties import DOUBLE_TIE
from ...._problem.atom_table import AtomTable
from ...._problem.clock import Clock
from .precise_program import MOST_WORK, PreciseObedience
from .program import Basis, Obedience, Obeyed
from .rows import broken_rows

# Columns. With so few, the precise method alone is quicker than starting HiGHS; and with so few, it
# costs little after HiGHS. Only it can see a state of mass 1e-14 tip a tie.
WITHOUT_HIGHS, ALWAYS_PRECISE = 36, 400
ACCURACY = 1e-9  # of what the sender is paid: a wider gap calls for more digits
ON_ROUNDING = 1e-8  # of the same: a value that owes more to the leeway is not to be had


class Optimum(NamedTuple):
    """Finds it for one game, among the `allowed` profiles if they are given."""

    game: AnyGame
    atoms: AtomTable
    clock: Clock
    allowed: Array | None = None
    margin: float = 0.0  # as in `Obedience`; with one, more digits would add nothing
    most_work: float = MOST_WORK  # of the precise method

    def rounds(self, start: RowWeights | None = None) -> Iterator[Obeyed]:
        """For one receiver: ever better answers, from multipliers near the last.

        Raises `Unsolved` for none.
        """
        if self.margin:
            yield from self._program().rounds(start)
            return
        columns = len(self.game.sender) * len(self.atoms)
        best = None
        pairs = RowWeights.none().rows
        basis = None
        if columns > WITHOUT_HIGHS:
            program = self._program()
            with suppress(Unsolved):
                for best in program.rounds(start):
                    yield best
                if best and columns > ALWAYS_PRECISE and self.is_closed(best):
                    yield best._replace(is_optimal=True)
                    return
            pairs, basis = program.pairs, program.basis
        try:
            yield from self.precisely(pairs, basis)
        except Unsolved:
            if best is None:
                raise

    def precisely(self, pairs: Array, basis: Basis | None) -> Iterator[Obeyed]:
        """On the numbers as they are; and if the leeway leaves a gap then, with it."""
        strict = self._precise_program(lenient=False)
        best = None
        with suppress(Unsolved):
            best = strict.solve(pairs, basis)
            yield best
            if self.is_closed(best):
                return
            pairs, basis = strict.pairs, strict.basis()
        strict.check_work()
        lenient = self._precise_program(lenient=True).solve(pairs, basis)
        if best and self._owed_to_leeway(lenient) > ON_ROUNDING * self._paid(lenient):
            lenient = lenient._replace(joint=best.joint)
        yield lenient

    def _program(self) -> Obedience:
        assert isinstance(self.game, Game)
        return Obedience(
            self.game, self.atoms, self.clock, allowed=self.allowed, margin=self.margin
        )

    def _precise_program(self, *, lenient: bool) -> PreciseObedience:
        return PreciseObedience(
            self.game, self.atoms, self.clock, self._profiles(), self.most_work, lenient=lenient
        )

    def _profiles(self) -> Array:
        return np.full(len(self.game.sender), True) if self.allowed is None else self.allowed

    def is_closed(self, best: Obeyed) -> bool:
        """Whether, on the true numbers, its multipliers bound closely what it surely earns."""
        atoms = self.atoms
        planes, errors, leeway = self._enclosure(best)
        heights = atoms.heights(planes) + atoms.absolute().heights(errors + leeway)
        bound = heights[self._profiles()].max(0) @ atoms.masses
        return bool(bound - self._surely_earned(best) <= ACCURACY * self._paid(best))

    def _surely_earned(self, best: Obeyed) -> float:
        """Advice that is not obeyed may bring the worst."""
        payoffs = self._payoffs()
        worst = payoffs.min(0)
        none = RowWeights.none().rows
        broken = broken_rows(self.game, self.atoms, best.joint, none, self.clock, DOUBLE_TIE)
        for advice in np.unique(broken[:, 0]).tolist():
            payoffs[self.game.profiles_with(advice)] = worst
        return float((payoffs * best.joint).sum())

    def _owed_to_leeway(self, best: Obeyed) -> float:
        """What one more such allowance would earn. For a tie that it mends, that is nothing."""
        return float(
            (self.atoms.absolute().heights(self._enclosure(best).leeway) * best.joint).sum()
        )

    def _enclosure(self, best: Obeyed) -> Enclosure:
        return Enclosure.on(self.game, best.multipliers, self.atoms)

    def _payoffs(self) -> Array:
        return self.atoms.heights(self.game.sender[:, self.atoms.columns])

    def _paid(self, best: Obeyed) -> float:
        """Where nothing is paid, the least that could be sets the scale of rounding."""
        sizes = np.abs(self._payoffs())
        least = sizes[sizes > 0].min(initial=1.0) * ROUNDING / ACCURACY
        return float((sizes * best.joint).sum()) or least
