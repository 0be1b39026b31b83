"""max E Φ subject to E Ψ_j ≥ level_j, by Lagrange's multipliers.

Each λ ≥ 0 gives the bound V(Φ + λ · Ψ) − λ · level and a policy, by whichever method fits that
payoff. A small linear program mixes the policies so far, and its duals are the next λ.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._inputs import Array
from .._judge.constrained import ConstrainedJudge
from .._judge.ledger import Account
from .._linear import LinearProgram
from .._methods.base import Progress
from .._numbers import EMPTY, NEGLIGIBLE
from .._solution import status
from .driver import Driver
from .mixing import Mix, by_lot, single_policies
from .proving import prove
from .tradeoffs import EFFORT, Tradeoffs, Trial

MAX_ROUNDS = 100
AIM = 0.02  # of the problem's, for the part of the gap that is due to λ
SPARE = 4e-8  # a level that binds may be passed by this much, or less in small units and in games
CAP_SPARE = 4e-10  # the same for information, since a tight cap has a large multiplier
FAR_SLACK = 1e9  # spreads, of which an affine payoff has next to none: HiGHS takes no more
LANDINGS = 4
FAST = 0.5  # while each round leaves less of the gap, exact trials take only secant steps
JUMP = 0.05  # of a spread: policies at nearly one λ that are further apart must be mixed
NEAR_MISS = 1e-4  # of a spread: by so little, a mix with any slack would make up for it
NEAR_TOP = 1e-6  # of a spread: with less room, the duals leap to a λ at which searches fail
PRESSURE = 2  # a near miss is aimed at so small a part of the leeway
PRESSINGS, FASTEST_PRESSING = 6, 10  # λ grows by no more, or a search would lose its cells
PURE = 1 - 4e-4  # a mix with this chance on one policy says too little for a secant step
CLOSER_EFFORT = 8 * EFFORT  # for the one trial that the bound will rest on


class Unreachable(Exception):
    """No mix of policies that was found meets the levels."""


class Master(NamedTuple):
    """The best mix of the trials so far."""

    chances: Array  # of each trial
    weights: Array  # 1, then the λ that its duals suggest
    value: float


class Lagrangian:
    def __init__(self, judge: ConstrainedJudge, driver: Driver) -> None:
        self.judge = judge
        self.driver = driver
        self.problem = judge.problem
        self.levels = judge.levels
        self.tradeoffs = Tradeoffs(judge.ledger, driver)
        self.trials = self.tradeoffs.trials
        self.spreads = judge.ledger.spreads
        spare = SPARE / 10 if judge.ledger.payoffs.games else SPARE
        if self.tradeoffs.is_exact and not self.tradeoffs.is_linear:
            spare = CAP_SPARE
        self.spare = spare * np.minimum(16 * self.spreads[1:], 1) + judge.leeway / 2
        scale = self.problem.objective.scale
        self.aim = max(self.problem.reachable_aim * scale, self.problem.aim * self.spreads[0])
        self.floor = 0.0  # the slack that a mix must have; below 0 only by rounding

    def run(self) -> list[float]:
        """Give the judge a policy and a bound. Returns the multipliers."""
        self.driver.finish(lambda: self._try(np.eye(len(self.spreads))[0]))
        self.driver.finish(self._reach_levels)
        with self.driver.stoppable():
            self._descend()
            best = min(self.trials, key=self._promise)
            if not self.driver.stop and not best.judge.closed:
                self._try(best.weights, CLOSER_EFFORT)
                self._descend()
            self._land()
            self._press_on_the_levels()
        master = self.driver.finish(self._master)
        account = self.driver.finish(lambda: self._choose(master))
        self.driver.finish(lambda: self._bound(account, master))
        best = min(self.trials, key=self._promise)
        return (best.weights[1:] * (master.weights[1:] > 0)).tolist()

    def _try(self, weights: Array, effort: float = EFFORT) -> None:
        weighted_aim = self.problem.aim * weights @ self.spreads
        own = self.aim * weights[0] if weights[0] else weighted_aim
        self.tradeoffs.solve(weights, own + AIM * weighted_aim, effort)

    def _slacks(self) -> Array:
        """(constraints, trials), in spreads. A level that is met but for rounding has none."""
        slacks = self.tradeoffs.earned[:, 1:] - self.levels
        slacks[np.abs(slacks) <= self.judge.level_rounding] = 0
        return (slacks / self.spreads[1:]).T.clip(-FAR_SLACK, FAR_SLACK)

    def _mixing_program(self, gains: Array, floor: float) -> LinearProgram:
        """Chances for the trials that sum to 1, and whose slacks reach the floor."""
        count = len(self.levels)
        program = LinearProgram()
        program.add_rows(np.append(1, np.full(count, floor)), np.append(1, np.full(count, np.inf)))
        program.add_columns(gains, np.vstack([np.ones(len(gains)), self._slacks()]))
        return program

    def _least_shortfall(self) -> tuple[float, Array]:
        """How far the best mix misses the levels, in spreads, and each one's weight in that."""
        program = self._mixing_program(np.zeros(len(self.trials)), 0.0)
        program.add_columns(-np.ones(1), np.append(0, np.ones(len(self.levels)))[:, None])
        amounts, duals = program.solve()
        return max(float(amounts[-1]), 0.0), (-duals[1:]).clip(0)

    def _reach_levels(self) -> None:
        """Raise the least slack of the best mix until it is not negative."""
        shortfall, duals = self._least_shortfall()
        for _ in range(MAX_ROUNDS):
            if shortfall <= EMPTY:
                break
            with self.driver.despite_ctrl_c():
                self._try(np.append(0, duals / self.spreads[1:]))
            gained = duals @ self._slacks()[:, -1] + shortfall
            is_stuck = gained <= EMPTY or gained < min(shortfall / 100, shortfall - EMPTY)
            shortfall, duals = self._least_shortfall()
            if is_stuck and self.trials[-1].stop != status.INTERRUPTED:
                break
        self.floor = -shortfall
        if shortfall > EMPTY and (shortfall * self.spreads[1:] > self.judge.leeway / 2).any():
            raise Unreachable

    def _master(self) -> Master:
        values = self.tradeoffs.earned[:, 0]
        program = self._mixing_program((values - values[0]) / self.spreads[0], self.floor)
        chances, duals = program.solve()
        multipliers = (-duals[1:]).clip(0) * self.spreads[0] / self.spreads[1:]
        return Master(chances.clip(0), np.append(1, multipliers), float(chances.clip(0) @ values))

    def _in_use(self, master: Master) -> list[Trial]:
        return [self.trials[k] for k in np.flatnonzero(master.chances)]

    def _upper_bound(self, trial: Trial) -> float:
        if not _is_priced(trial):
            return np.inf
        return trial.judge.lowest.value - float(trial.weights[1:] @ self.levels)

    def _promise(self, trial: Trial) -> float:
        """What the policies so far earn at its λ. The rest of its bound is the method's own gap."""
        if not _is_priced(trial):
            return np.inf
        return ((self.tradeoffs.earned - np.append(0, self.levels)) @ trial.weights).max()

    def _descend(self) -> None:
        origin = self.judge.ledger.origins[0]
        last_gap = np.inf
        for number in range(MAX_ROUNDS):
            master = self._master()
            bound = min(map(self._upper_bound, self.trials))
            signals = len(self.trials[-1].account.entry.policy)
            self.driver.show(Progress(master.value + origin, bound + origin, signals))
            promise = min(map(self._promise, self.trials))
            if self.driver.stop or promise - master.value <= self._gap_to_leave(bound - promise):
                return
            if self._near_miss(master):
                return
            is_converging = number > 1 and promise - master.value < FAST * last_gap
            last_gap = promise - master.value
            if self.tradeoffs.is_exact and is_converging:
                self._try(self._through_nearest(master))
            else:
                self._try(self._secant(master) if number % 2 else master.weights)

    def _gap_to_leave(self, methods_gap: float) -> float:
        """No λ can narrow the gap that the methods leave, so the rest need not be much less."""
        least = NEGLIGIBLE * self.spreads[0] if self.tradeoffs.is_exact else AIM * self.aim
        if self.problem.n_signals:
            return least
        return max(least, min(methods_gap / 4, 8 * self.aim))

    def _secant(self, master: Master) -> Array:
        """Where the optimum moves smoothly with λ, the mix's average λ is closer than its duals."""
        is_smooth = not self.tradeoffs.is_linear and _all_priced(self._in_use(master))
        if not is_smooth or master.chances.max() >= PURE:
            return master.weights
        average = master.chances @ [trial.weights for trial in self.trials]
        return np.append(1, average[1:] * (master.weights[1:] > 0))

    def _through_nearest(self, master: Master) -> Array:
        """The secant through the trials nearest the levels, if it stays between the mix's."""
        used = self._in_use(master)
        if self.tradeoffs.is_linear or not _all_priced(used):
            return master.weights
        misses = np.abs(self._slacks()[master.weights[1:] > 0]).sum(0)
        nearest = [self.trials[k] for k in np.argsort(misses) if _is_priced(self.trials[k])]
        weights = self._on_the_levels(nearest[: len(used)], master)
        known = np.array([trial.weights for trial in used])
        is_between = (known.min(0) <= weights).all() and (weights <= known.max(0)).all()
        return weights if is_between and len(used) > 1 else master.weights

    def _on_the_levels(self, trials: list[Trial], master: Master) -> Array:
        """The weights that would just meet the levels that bind, if all were linear in them."""
        binding = master.weights[1:] > 0
        effects = np.array([[1, *trial.account.earned[1:][binding]] for trial in trials]).T
        target = np.append(1, (self.levels + self.spare / 2)[binding])
        secant = np.linalg.lstsq(effects, target)[0] @ [trial.weights for trial in trials]
        return np.append(1, secant[1:].clip(0) * binding)

    def _land(self) -> None:
        """Where nothing jumps, secant steps in λ find one policy that does what the mix does."""
        for _ in range(LANDINGS):
            master = self._master()
            if self.driver.stop or not self._may_land(master):
                return
            self._try(self._on_the_levels(self._in_use(master), master))

    def _may_land(self, master: Master) -> bool:
        used = self._in_use(master)
        apart = np.ptp([trial.account.earned for trial in used], axis=0) / self.spreads
        if len(used) == 1 or apart.max() > JUMP or not _all_priced(used):
            return False
        if self.problem.n_signals or not self.trials[-1].judge.closed:
            return False
        return not any(self._serves(account, master) for account in self._single_policies(master))

    def _near_miss(self, master: Master) -> Trial | None:
        """A trial that just misses a level which none passes by much, and far outearns the mix.

        That level is about the most that a smooth payoff can give, as when nothing may be told of a
        group. λ must then be huge, and no mix can make up for a miss. The trial is the
        best that the judge allows, or else the nearest.
        """
        slacks = self._slacks()
        is_at_top = slacks.max(1) < NEAR_TOP
        misses = -slacks.min(0)
        gains = (self.tradeoffs.earned[:, 0] - master.value) / self.spreads[0]
        is_near = (slacks[is_at_top] < 0).any(0) & (misses < NEAR_MISS) & (gains > JUMP)
        if self.tradeoffs.is_exact or not is_near.any():
            return None
        near = [self.trials[k] for k in np.argsort(misses) if is_near[k]]
        allowed = [trial for trial in near if self.judge.allows(trial.account)]
        return max(allowed, key=lambda trial: trial.account.earned[0], default=near[0])

    def _press_on_the_levels(self) -> None:
        """Raise λ until a near miss is within the judge's leeway. A miss falls like 1 / λ²."""
        weights = np.zeros(len(self.spreads))
        for _ in range(PRESSINGS):
            trial = self._near_miss(self._master())
            if self.driver.stop or trial is None or self.judge.allows(trial.account):
                return
            tops = self.tradeoffs.earned[:, 1:].max(0)
            room = (tops - self.levels).clip(0) + self.judge.leeway
            leeways = (tops - trial.account.earned[1:]) / room
            factors = np.sqrt((PRESSURE * leeways).clip(1, FASTEST_PRESSING**2))
            weights = np.maximum(weights, trial.weights) * np.append(1, factors)
            self.tradeoffs.solve(weights, self.aim)

    def _mix(self, master: Master) -> Mix:
        used = np.flatnonzero(master.chances > EMPTY)
        used = used[np.argsort(-master.chances[used])]
        chances = master.chances[used] / master.chances[used].sum()
        return Mix([self.trials[k].account for k in used], chances, master.weights)

    def _single_policies(self, master: Master) -> Iterator[Account]:
        """The trials' own, latest first, and then those made from the mix."""
        for trial in reversed(self.trials):
            yield trial.account
        yield from single_policies(self.tradeoffs, self._mix(master))

    def _serves(self, account: Account, master: Master) -> bool:
        """Whether it is allowed, as good as the mix, and no further above a level that binds."""
        loss = NEGLIGIBLE * self.spreads[0] if self.tradeoffs.is_exact else 4 * AIM * self.aim
        surplus = account.earned[1:] - self.levels
        is_tight = (surplus <= self.spare)[master.weights[1:] > 0].all()
        return is_tight and account.earned[0] >= master.value - loss and self.judge.allows(account)

    def _choose(self, master: Master) -> Account:
        """The plainest policy that serves, or else the best that the judge allows."""
        if trial := self._near_miss(master):
            self.judge.admit(trial.account)
            if self.judge.account:
                return self.judge.account
            if not self.driver.stop:
                raise _too_tight(trial.account.earned + self.judge.ledger.origins)
        candidates = []
        for account in self._single_policies(master):
            if self._serves(account, master):
                candidates = [account]
                break
            candidates.append(account)
        else:
            mix = self._mix(master)
            if len(mix.accounts) > 1:
                candidates.append(by_lot(self.judge.ledger, mix))
        for account in candidates:
            self.judge.admit(account)
        if self.judge.account is None:
            raise ValueError(
                "at_least is met by a mix of policies, but no single one was found that keeps to "
                "n_signals, masses, monotone and randomize; leave those out"
            )
        return self.judge.account

    def _bound(self, account: Account, master: Master) -> None:
        """From the trial with the lowest bound that the policies of the mix leave standing."""
        accounts = [account, *self._mix(master).accounts]
        means = np.vstack([one.entry.appraisal.means for one in accounts])
        for trial in sorted(filter(_is_priced, self.trials), key=self._upper_bound):
            trial.judge.confront(means)
            if not trial.judge.bounds:
                continue
            if self.problem.prove:
                with self.driver.quietly():
                    prove(trial.judge.problem, trial.judge, self.driver)
                self.judge.why_unproved = trial.judge.why_unproved
            self.judge.weigh_relaxation(trial.judge, trial.weights[1:])
            if self.judge.bounds:
                return


def _too_tight(earned: Array) -> ValueError:
    levels = ", ".join(f"{level:.8g}" for level in earned[1:])
    return ValueError(
        "at_least asks for about the most that can be had, and no good policy was found that meets "
        f"it exactly. One that earns {earned[0]:.6g} reaches {levels}: set the level a "
        "little below that"
    )


def _is_priced(trial: Trial) -> bool:
    """Whether its weights are 1 and a λ. Those that only sought the levels begin with 0."""
    return bool(trial.weights[0])


def _all_priced(trials: list[Trial]) -> bool:
    return all(map(_is_priced, trials))
