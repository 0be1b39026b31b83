"""The expected value of any payoff under a policy, as a differentiable tensor."""

import warnings
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor

from ..._calling import TRIAL_MEANS, Caller
from ..._inputs import Array, to_numpy
from ..._numbers import EMPTY
from ..._payoffs.base import Payoff
from ..._payoffs.finite_actions import FiniteActions, as_game, same_choices
from ..._payoffs.game import Game
from ..._payoffs.joint import summed_games
from ..._payoffs.sums import as_sum, values_of
from ..._planes import lift
from .. import status
from .kinks import Kinks, Support
from .moves import Moves
from .watching import Watch

if TYPE_CHECKING:
    from ..solution import Solution

SAME = 1e-9  # relative: payoffs that agree so far after every signal are the same payoff
SAME_VALUE = 1e-6  # the same for their means, where only those are known
SLIGHT_GAP = 1e-4  # of the payoffs' range: a limit on the signals that costs less leaves P as it is
ON_A_TIE = 1e-6  # of its terms: a receiver's advantage that is less holds the mean
ANOTHER_GAME = (
    "it is not the game that was solved. For that one, the gradient includes what she does in the "
    "constraints of at_least"
)
NOT_AN_OPTIMUM = (
    "this policy is not known to be the optimum of an obedience program, so the envelope theorem "
    "does not hold for her utilities. Take differences of two solves"
)
FORWARD_MODE = (
    "a mean sits on a kink or a jump of the payoff, and expect follows those only in reverse mode; "
    "use backward or autograd.grad"
)
SEVERAL_RECEIVERS = "the sum has games of several receivers. Take differences of two solves"


def expected(solution: "Solution", payoff: Payoff) -> Tensor:
    tracking = torch.is_grad_enabled()
    with torch.inference_mode(False), torch.set_grad_enabled(tracking):
        return _Expectation(solution, payoff).total()


class _Expectation:
    """A payoff is a game, the rest, or both. Each gives its payoffs at the posterior means."""

    def __init__(self, solution: "Solution", payoff: Payoff) -> None:
        self.solution = solution
        self.means = solution.means.numpy()
        self.masses = solution.masses.numpy()
        self.advice = None if solution.actions is None else solution.actions.numpy()
        if solution._posteriors is not None:
            self.advice = None
            self.means = solution._posteriors[:, :-1]
            self.masses = solution._posteriors[:, -1]
        self.module, self.rest = _split(payoff)
        self.game = self.module._game() if self.module else None
        self.actions = self._actions(self.game) if self.game else None

    def total(self) -> Tensor:
        payoffs = torch.zeros(len(self.means), dtype=torch.float64, device="cpu")
        watch = Watch(len(self.means))
        if self.rest is not None:
            caller = Caller(self.rest, self.means[:TRIAL_MEANS], gradients=False)
            points = torch.tensor(self._where_finite(caller), device=caller.device)
            with watch:
                payoffs = caller.on_tensor(points).double()
        if self.module is not None:
            lifted = torch.tensor(lift(self.means), device=self.module.sender.device)
            planes = self.module._utilities(lifted)[1][torch.tensor(self.actions).to(lifted.device)]
            payoffs = payoffs.to(lifted) + (planes * lifted).sum(1)
        total = payoffs @ payoffs.new_tensor(self.masses)
        if watch.has_seen_tangents and len(self._kinks(caller, is_solved=True).near_kinks()):
            raise RuntimeError(FORWARD_MODE)
        if not torch.is_grad_enabled():
            return total
        is_solved = self._is_solved(to_numpy(payoffs))
        if self.module is not None:
            total = total + self._of_receiver(self.module, is_solved)
        if any(switch.margins.requires_grad for switch in watch.switches):
            # A jump that is far from every mean gives a slope of 0, and not none.
            total = total + sum(tensor.flatten()[:0].sum().to(total) for tensor in watch.tracked)
        if watch.tracked:
            total = total + self._kinks(caller, is_solved=is_solved).correction(watch.tracked).to(
                total
            )
        return total

    def _where_finite(self, caller: Caller) -> Array:
        """Where Φ is not, as 0 log 0 at a revealed state, the limit is taken from inside."""
        means = self.means
        broken = ~np.isfinite(caller.unchecked(means))
        if broken.any():
            means = np.where(broken[:, None], means + EMPTY * (self.masses @ means - means), means)
            caller.values(means[broken])
        return means

    def _actions(self, game: Game) -> Array:
        """For the receiver that was solved for, those that the policy recommends."""
        solved = self.solution._receiver.planes
        if solved is None or self.advice is None or not same_choices(game.receiver, solved):
            return game.replies(self.means)
        return self.advice

    def _is_solved(self, payoffs: Array) -> bool:
        """Whether these are the payoffs that the policy was found for."""
        solution = self.solution
        if solution._posteriors is not None:
            size = self.masses @ np.abs(payoffs)
            return bool(abs(self.masses @ payoffs - solution.value) <= SAME_VALUE * size)
        known = solution.payoffs.numpy()
        floor = 0.0 if self.rest is None else SAME_VALUE * np.abs(known).max()
        return np.allclose(payoffs, known, rtol=SAME, atol=floor)

    def _of_receiver(self, module: FiniteActions, is_solved: bool) -> Tensor | float:
        """Is 0, and has her slopes."""
        assert self.game
        receiver = self.solution._receiver
        is_hers = receiver.planes is not None and np.array_equal(
            self.game.receiver, receiver.planes
        )
        if not (is_solved and is_hers and self.advice is not None):
            _warn_if_tracked(module, ANOTHER_GAME)
        elif receiver.slopes is None:
            _warn_if_tracked(module, NOT_AN_OPTIMUM)
        else:
            slopes = torch.tensor(receiver.slopes, device=module.sender.device)
            hers = module._utilities(slopes)[0]
            return (slopes * (hers - hers.detach())).sum()
        return 0.0

    def _kinks(self, caller: Caller, *, is_solved: bool) -> Kinks:
        solution = self.solution
        policy = solution._policy
        means, masses = self.means, self.masses
        if np.isin(policy.revealed, [0, means.shape[1]]).all():  # a revealed state follows nothing
            pools = policy.revealed == 0
            means, masses = solution.means.numpy()[pools], solution.masses.numpy()[pools]
        moves = Moves(means, solution._backdrop, None if policy.revealed.any() else policy)
        actions = None
        if self.game:
            actions = self.game.replies(means) if policy.revealed.any() else self.actions
        why_none = self._why_no_price(is_solved)
        support = Support(
            price=None if why_none else partial(_price_at, solution),
            why_none=why_none,
            ties=partial(_ties, self.game, actions, means),
            planes=self.game.sender[actions, :-1] if self.game else np.zeros_like(means),
            is_receiver_tracked=self.module is not None and self.module.receiver.requires_grad,
            is_stalled=solution.status == status.STALLED,
        )
        return Kinks(caller, moves, masses, support)

    def _why_no_price(self, is_solved: bool) -> str:
        """Why P does not say how a mean would follow a kink; empty if it does."""
        solution = self.solution
        if solution.multipliers.any():
            return "under at_least the constraints have a part in where it goes"
        if not is_solved:
            return "this is not the payoff that was solved for"
        is_slight = solution.gap <= SLIGHT_GAP * np.ptp(solution.payoffs.numpy())
        is_tight = solution.status == status.CLOSED or (
            solution.status == status.LIMIT and is_slight
        )
        if not is_tight or not solution._price or solution._price.price.follows:
            return "the gap is not closed, so no price function tells how the mean would follow it"
        return ""


def _ties(game: Game | None, actions: Array | None, means: Array, row: int) -> Array:
    if game is None or actions is None:
        return means[:0]
    advantages = game.advantages(actions[row])
    terms = advantages * lift(means[row])
    return advantages[terms.sum(1) < ON_A_TIE * np.abs(terms).sum(1), :-1]


def _split(payoff: Payoff) -> tuple[FiniteActions | None, Payoff | None]:
    """Its games as one, and the rest. Both keep their gradients."""
    if game := as_game(payoff):
        return game, None
    whole = as_sum(payoff)
    if whole is None or not (terms := whole._terms()).games:
        return None, payoff
    module = summed_games(terms.games, terms.constant)
    if not module.receiver.requires_grad:
        for _, game in terms.games:
            _warn_if_tracked(game, SEVERAL_RECEIVERS)
    return module, partial(values_of, terms.others) if terms.others else None


def _price_at(solution: "Solution", points: Array) -> Array:
    assert solution._price
    return solution._price(torch.from_numpy(points)).numpy()


def _warn_if_tracked(module: FiniteActions, reason: str) -> None:
    if module.receiver.requires_grad and torch.is_grad_enabled():
        warnings.warn(f"expect gives no gradient to this game's receiver: {reason}", stacklevel=6)
