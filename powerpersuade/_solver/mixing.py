"""One policy that earns what a mix of several does, in the plainest form that serves."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from scipy.spatial import KDTree

from .._inputs import Array
from .._judge.ledger import Account, Ledger
from .._numbers import EMPTY
from .._problem.appraisal import Appraised, appraise, appraised, in_reading_order, reading_order
from .._solution.policies.base import Policy
from .._solution.policies.diagram import Diagram
from .._solution.policies.lottery import Lottery
from .._solution.policies.table import Table
from .tradeoffs import Tradeoffs

MAX_TABLE = 2**16  # entries of a table of shares
# In standard units: means this close are taken for one signal. The bolder guesses come first.
SAME_SIGNAL = 0.05, 1e-4, EMPTY
CORRECTIONS = 8
FARTHEST = 2  # a correction whose chances pass this has left the diagrams that it lies between


class Mix(NamedTuple):
    accounts: list[Account]  # the likeliest first
    chances: Array
    weights: Array  # on the payoffs, under which these policies are all about as good

    def lottery(self) -> Lottery:
        return Lottery(self.chances, tuple(account.entry.policy for account in self.accounts))


def single_policies(tradeoffs: Tradeoffs, mix: Mix) -> Iterator[Account]:
    """Diagrams that come close to the mix."""
    if len(mix.accounts) == 1:
        yield mix.accounts[0]
    elif not any(account.entry.policy.revealed.any() for account in mix.accounts):
        if not tradeoffs.is_linear:
            yield from _between(tradeoffs.ledger, mix)
        yield from _as_table(tradeoffs, mix)


def by_lot(ledger: Ledger, mix: Mix) -> Account:
    """The mix itself."""
    return ledger.account(appraised(ledger.objectives[0], mix.lottery()), _all_actions(mix))


def _all_actions(mix: Mix) -> Array | None:
    actions = [account.actions for account in mix.accounts if account.actions is not None]
    return np.concatenate(actions) if actions else None


def _standard_means(ledger: Ledger, account: Account) -> Array:
    return ledger.problem.space.frame.inward(account.entry.appraisal.means)


def _between(ledger: Ledger, mix: Mix) -> Iterator[Account]:
    """Diagrams that differ only a little have one between them, which corrections put on target."""
    diagrams = _lined_up(ledger, mix)
    if diagrams is None:
        return
    space = ledger.problem.space
    planes = np.array([diagram.standard_planes(space) / (diagram.eps or 1) for diagram in diagrams])
    eps = 1.0 if diagrams[0].eps else 0.0
    binding = np.append(False, mix.weights[1:] > 0)
    effects = np.array([[1, *account.earned[binding]] for account in mix.accounts]).T
    target = effects @ mix.chances
    chances = mix.chances
    for _ in range(CORRECTIONS):
        entry, _ = _tidied(ledger, Diagram.of_planes(space, np.tensordot(chances, planes, 1), eps))
        account = ledger.account(entry, ledger.payoffs.actions(mix.weights, entry.appraisal.means))
        yield account
        chances = chances + np.linalg.lstsq(effects, target - [1, *account.earned[binding]])[0]
        if np.abs(chances).max() > FARTHEST:
            return


def _lined_up(ledger: Ledger, mix: Mix) -> list[Diagram] | None:
    """Each diagram with its signals in the order of the first one's; None if they do not pair."""
    first = mix.accounts[0].entry.policy
    targets = _standard_means(ledger, mix.accounts[0])
    diagrams = []
    for account in mix.accounts:
        policy = account.entry.policy
        if len(policy) != len(first) or policy.is_random != first.is_random:
            return None
        order = KDTree(_standard_means(ledger, account)).query(targets)[1]
        if len(set(order)) < len(order):
            return None
        diagrams.append(policy.diagram.select(order))
    return diagrams


def _as_table(tradeoffs: Tradeoffs, mix: Mix) -> Iterator[Account]:
    """On atoms a mix is a table of shares. Signals that are alike, or lead to one action, join."""
    ledger = tradeoffs.ledger
    space = ledger.problem.space
    means = np.vstack([_standard_means(ledger, account) for account in mix.accounts])
    if not space.atomic or space.atoms.size * len(means) > MAX_TABLE:
        return
    shares = mix.lottery().assign(torch.from_numpy(space.atoms.states)).numpy()
    actions = _all_actions(mix)
    apart = np.linalg.norm(means[:, None] - means, axis=2)
    if tradeoffs.is_linear:  # in games, signals with one action can be joined at no loss
        apart[:] = 0
    if actions is not None:
        apart[actions[:, None] != actions] = np.inf
    for reach in SAME_SIGNAL:
        leaders = (apart <= reach).argmax(1)
        heads = np.unique(leaders)
        table = Table.of_shares(space, shares @ (leaders[:, None] == heads))
        entry, signals = _tidied(ledger, table)
        yield ledger.account(entry, None if actions is None else actions[heads][signals])


def _tidied(ledger: Ledger, policy: Policy) -> tuple[Appraised, Array]:
    """The signals in use, in reading order, and the number that each had."""
    objective = ledger.objectives[0]
    appraisal = appraise(objective, policy)
    used = np.flatnonzero(appraisal.used)
    entry = Appraised(policy.select(used), appraisal.select(np.arange(len(used))))
    if ledger.problem.masses is not None:
        return entry, used
    ordered = in_reading_order(objective, entry)
    if len(ordered.policy) < len(used):  # a tie has fallen another way, and emptied a signal
        return entry, used
    return ordered, used[reading_order(objective, entry)]
