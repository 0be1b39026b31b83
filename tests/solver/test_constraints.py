"""Constraints, frontiers and comparative statics."""

import math

import numpy as np
import pytest
import torch
from matplotlib.figure import Figure
from scipy import sparse
from scipy.optimize import linprog
from torch import nn

import powerpersuade as pp

from ..methods.random_problems import market, table_game
from ..oracles import assert_simulates, block_diagonal

UNIT, BOX, SELLER = pp.Prior.uniform(0, 1), pp.Prior.uniform([0, 0], 2), pp.Monopolist([1, 1.25])
ACTS = [[0, 0], [1, -0.75]]


def squared(means):
    return means.square().sum(1)


def entropy(means):
    return torch.special.entr(means).sum(1)


def obedience_program(masses, receiver, sender, others=(), levels=()):
    rows = [block_diagonal(list(receiver[None] - receiver[:, None]))]
    rows += [-sparse.csr_array(table.reshape(1, -1)) for table in others]
    limits = np.append(np.zeros(len(receiver) ** 2), -np.array(levels))
    marginal = sparse.hstack([sparse.eye(len(masses))] * len(receiver))
    return linprog(-sender.ravel(), sparse.vstack(rows), limits, marginal, masses)


@pytest.mark.parametrize("seed", range(1, 25))
def test_games_against_the_program_with_more_rows(seed):
    (masses, receiver, sender), rng = table_game(seed, most=6), np.random.default_rng(seed)
    others = [receiver, *rng.normal(size=(2, *sender.shape))][seed % 2 : 1 + seed % 2 + seed % 3]
    free, other = (obedience_program(masses, receiver, aim).x for aim in (sender, sum(others)))
    levels = [table.ravel() @ (0.3 * free + 0.7 * other) for table in others]
    games = [pp.FiniteActions.from_table(receiver, table) for table in (sender, *others)]
    solution = pp.solve(
        pp.Prior.categorical(masses), games[0], at_least=list(zip(games[1:], levels, strict=True))
    )
    best = -obedience_program(masses, receiver, sender, others, levels).fun
    assert [solution.value, solution.upper_bound] == pytest.approx([best, best], abs=1e-7, rel=1e-7)
    joint = solution.assign(np.eye(len(masses))).numpy().T * masses
    taken = solution.actions.numpy()
    assert ((joint * receiver[taken]).sum(1) >= (joint @ receiver.T).max(1) - 1e-9).all()
    for game, table, level in zip(games[1:], others, levels, strict=True):
        assert (joint * table[taken]).sum() == pytest.approx(solution.expect(game).item(), abs=1e-9)
        assert solution.expect(game) >= level - 1e-8


@pytest.mark.slow
def test_a_privacy_limit():
    prior, judge = pp.Prior.categorical([0.7, 0.3]), pp.FiniteActions.from_table(np.eye(2), [0, 1])
    level = entropy(torch.tensor([[0.7, 0.3]], dtype=torch.float64)).item() - 0.1
    solution = pp.solve(prior, judge, at_least=[(entropy, level)])
    assert solution.value == pytest.approx(0.4965345, abs=1e-6) and solution.gap < 1e-6
    assert sorted(solution.means[:, 1].tolist()) == pytest.approx([0.1027533, 0.5], abs=1e-5)
    assert solution.expect(entropy).item() == pytest.approx(level, abs=1e-8)


@pytest.mark.slow
def test_a_game_with_a_smooth_constraint_in_three_states():
    """With two actions and two alike states, it is the prosecutor's problem again."""
    prior = np.array([0.35, 0.35, 0.3])
    judge = pp.FiniteActions.from_table([[1, 1, 0], [0, 0, 1]], [0, 1])
    solution = pp.solve(
        pp.Prior.categorical(prior), judge, at_least=[(entropy, -prior @ np.log(prior) - 0.1)]
    )
    assert solution.value == pytest.approx(0.4965345, abs=1e-6) and solution.gap < 1e-6


@pytest.mark.parametrize("welfare", [pp.FiniteActions(ACTS, ACTS), lambda m: (m - 0.75).relu()])
def test_the_receiver_must_get_something(welfare):
    # With the top share p pooled she gets p (1/4 − p/2), whose slope gives the multiplier.
    share = (1 + math.sqrt(1 / 5)) / 4
    solution = pp.solve(UNIT, pp.FiniteActions(ACTS, [0, 1]), at_least=[(welfare, 1 / 40)])
    assert solution.value == pytest.approx(share, abs=1e-7) and solution.gap < 1e-6
    assert (
        solution.receiver_welfare == pytest.approx(1 / 40, abs=1e-8) and len(solution.masses) == 2
    )
    assert solution.multipliers.tolist() == pytest.approx([1 / (share - 1 / 4)], rel=1e-3)


@pytest.mark.parametrize("reveal", [False, True])
def test_a_mix_of_two_policies(reveal, tmp_path):
    solution = pp.solve(
        UNIT, squared, reveal=reveal, at_least=[(lambda m: -squared(m), -0.3), (squared, 0)]
    )
    solution.save(tmp_path / "mix.json")
    for one in solution, pp.Solution.load(tmp_path / "mix.json"):
        assert [one.value, one.upper_bound, one.expect(squared).item()] == pytest.approx(
            [0.3] * 3, abs=1e-7
        )
        assert one.multipliers.tolist() == pytest.approx([1, 0]) and "with probability 0.6" in str(
            one
        )
        assert_simulates(one, UNIT, squared, 20_000)
        assert one.plot(Figure().subplots()).lines


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"reveal": True, "prove": True}, {"n_signals": 2}])
def test_censorship_with_a_least_variance(options):
    """Revealing up to c and pooling the rest gives E m² = 1/3 − (1 − c)³/12."""
    cut, payoff = 0.5, pp.examples.get("censorship").payoff
    level, value = 1 / 3 - (1 - cut) ** 3 / 12, cut**3 - cut**4 / 2 + (1 - cut) * 27 / 32
    if "n_signals" in options:  # two pools cut at 0.3
        level, value = (
            0.3 * 0.15**2 + 0.7 * 0.65**2,
            payoff(np.array([[0.15], [0.65]])) @ [0.3, 0.7],
        )
    solution = pp.solve(UNIT, payoff, at_least=[(squared, level)], **options)
    assert solution.value == pytest.approx(value, abs=2e-7) and len(solution.masses) == 2
    assert solution.expect(squared).item() == pytest.approx(level, abs=1e-7)
    assert solution.proved == ("prove" in options)


@pytest.mark.slow
def test_the_monopolist_leaves_the_buyer_more():
    solution = pp.solve(BOX, SELLER, at_least=[(SELLER.buyer_surplus, 0.05)])
    assert solution.gap < 1e-4 and 0.2407 < solution.value < 0.2647754 and solution.multipliers > 0
    assert solution.expect(SELLER.buyer_surplus).item() == pytest.approx(0.05, abs=1e-7)
    assert_simulates(solution, BOX, SELLER)


@pytest.mark.slow
def test_the_monopolist_under_a_cap_on_what_she_tells():
    seller = pp.Monopolist([1.1, 0.9])

    def secrecy(means):
        return -((means[:, 0] - 1) ** 2)

    solution = pp.solve(BOX, seller, at_least=[(secrecy, -0.12)])
    assert solution.gap < 1e-4 and solution.expect(secrecy).item() >= -0.12 - 1e-7
    # Two signals about the second quality alone tell nothing of the first.
    cuts = torch.linspace(0, 2, 201).double()
    upper = seller(torch.stack([1 + 0 * cuts, 1 + cuts / 2], 1)) * (1 - cuts / 2)
    assert upper.max() < solution.value < pp.solve(BOX, seller).value
    assert_simulates(solution, BOX, seller)


@pytest.mark.parametrize(
    ("at_least", "message"),
    [
        ([(pp.FiniteActions(ACTS, ACTS), 0.05)], r"at_least\[0\] asks for 0.05, .* had is 0.03125"),
        (
            [(pp.FiniteActions(ACTS, ACTS), 1 / 40), (pp.FiniteActions(ACTS, [0, 1]), 0.4)],
            r"\[1\].* earlier .* 0.3618",
        ),
        ((squared, 1), "list of pairs"),
        ([(1, squared)], r"payoff of at_least\[0\]"),
        ([(squared, math.nan)], r"level of at_least\[0\]"),
    ],
)
def test_refusals(at_least, message):
    with pytest.raises((ValueError, TypeError), match=message):
        pp.solve(UNIT, pp.FiniteActions(ACTS, [0, 1]), at_least=at_least)


def test_expect_gives_the_slope_of_the_optimal_value():
    prices = nn.Parameter(torch.tensor([1, 1.25], dtype=torch.float64))
    payoff = pp.Monopolist(prices)
    value = pp.solve(BOX, payoff).expect(payoff)
    value.backward()
    above, below = (pp.solve(BOX, pp.Monopolist([1, 1.25 + step])).value for step in (1e-3, -1e-3))
    assert value.shape == () and prices.grad[1].item() == pytest.approx(
        (above - below) / 2e-3, abs=1e-6
    )


def test_expect_under_revealing_and_in_a_game():
    weight = torch.tensor(1.0, requires_grad=True)  # in float32
    solution = pp.solve(UNIT, lambda m: weight * m**2, reveal=True)
    assert torch.autograd.grad(solution.expect(lambda m: weight * m**2), weight)[
        0
    ].item() == pytest.approx(1 / 3)
    assert solution.expect(lambda m: np.cos(m)).item() == pytest.approx(math.sin(1))
    game = pp.FiniteActions.from_table(np.eye(2), nn.Parameter(torch.tensor([0.0, 1])))
    pp.solve(pp.Prior.categorical([0.7, 0.3]), game).expect(game).backward()
    assert game.sender.grad.tolist() == pytest.approx([0.4, 0.6])


def test_the_surplus_triangle():
    prior, surplus, profit = market(3)
    outcomes = pp.frontier(prior, surplus, profit)
    np.testing.assert_allclose(outcomes.points, [[0, 4 / 3], [2 / 3, 4 / 3], [0, 2]], atol=1e-9)
    earned = [[one.expect(game).item() for game in (surplus, profit)] for one in outcomes.solutions]
    np.testing.assert_allclose(earned, outcomes.points, atol=1e-9)
    assert len(outcomes.plot(Figure().subplots()).lines[0].get_xdata()) == 4 and "3 corners" in str(
        outcomes
    )


@pytest.mark.parametrize("seed", range(1, 13))
def test_frontiers_of_games_are_exact(seed):
    (masses, receiver, sender), rng = table_game(seed, most=6), np.random.default_rng(seed)
    other = receiver if seed % 2 else rng.integers(0, 3, sender.shape)
    games = (pp.FiniteActions.from_table(receiver, table) for table in (sender, other))
    points = pp.frontier(pp.Prior.categorical(masses), *games).points.numpy()
    for way in rng.normal(size=(8, 2)):
        best = -obedience_program(masses, receiver, way[0] * sender + way[1] * other).fun
        assert (points @ way).max() == pytest.approx(best, abs=1e-7, rel=1e-7)
    edges = np.roll(points, -1, axis=0) - points
    turns = edges[:, 0] * np.roll(edges[:, 1], -1) - edges[:, 1] * np.roll(edges[:, 0], -1)
    assert len(points) < 3 or (turns > 0).all()


@pytest.mark.slow
def test_the_monopolists_frontier(capsys):
    points = pp.frontier(BOX, SELLER, SELLER.buyer_surplus, progress=True).points
    assert "frontier" in capsys.readouterr().err
    assert points.amax(0).tolist() == pytest.approx(
        [0.2647754, pp.full_information(BOX, SELLER.buyer_surplus)], abs=1e-4
    )
    best = pp.solve(BOX, lambda m: 0.3 * SELLER(m) - SELLER.buyer_surplus(m))
    assert (points @ points.new_tensor([0.3, -1])).max().item() == pytest.approx(
        best.value, abs=1e-3
    )


def test_a_frontier_that_is_cut_short_says_so():
    with pytest.warns(UserWarning, match="stopped early"):
        assert len(pp.frontier(UNIT, squared, torch.sin, time_limit=0).points) == 1


def test_a_level_that_every_policy_meets_exactly():
    censorship = pp.examples.get("censorship")
    solution = pp.solve(UNIT, censorship.payoff, at_least=[(lambda m: m, 0.5)])
    assert solution.value == pytest.approx(censorship.value, abs=1e-5)
    judge, constant = (pp.FiniteActions.from_table(np.eye(2), row) for row in ([0, 1], [1, 1]))
    solution = pp.solve(pp.Prior.categorical([0.7, 0.3]), judge, at_least=[(constant, 1)])
    assert solution.value == pytest.approx(0.6)


def test_one_state_at_which_the_receiver_is_indifferent():
    prior = pp.Prior.categorical([0, 1])
    second, first = (pp.FiniteActions.from_table([[1, 1], [0, 1]], row) for row in ([0, 1], [1, 0]))
    assert pp.solve(prior, second, at_least=[(first, 0), (second, 1)]).value == 1
    assert pp.frontier(prior, squared, entropy).points.tolist() == [[1, 0]]
    with pytest.raises(ValueError, match="only one state.*indifferent"):
        pp.solve(prior, second, at_least=[(first, 0.5)])
    with pytest.raises(ValueError, match="only one state.*indifferent"):
        pp.frontier(prior, second, first)


@pytest.mark.filterwarnings("ignore")
def test_a_forbidden_prize_excuses_no_gap():
    def payoff(m):
        return m[:, 0] * torch.sin(9 * m[:, 0]) + 1e15 * (m[:, 0] - 0.92).relu()

    coin = pp.Prior.from_samples([[0.0], [1.0]])
    no_mean_near_the_prize = (lambda m: -(m[:, 0] - 0.9).relu(), 0.0)
    solution = pp.solve(coin, payoff, at_least=[no_mean_near_the_prize])
    # m sin 9m ≤ m, with equality at 0 and 5π/18 < 0.9, so the optimum is the prior mean.
    assert solution.upper_bound >= 0.5 - 1e-9
    assert solution.status != "gap closed" or solution.value >= 0.5 - 1e-4


@pytest.mark.parametrize("shift", [1e11, -1e11])
@pytest.mark.parametrize("by_state", [False, True])
def test_a_level_and_its_table_shifted_far(shift, by_state):
    """She must be right with probability 0.875, so 0.125 of the innocent may be convicted."""
    prior, judge = pp.Prior.categorical([0.7, 0.3]), np.eye(2)
    game = pp.FiniteActions.from_table(judge, [shift, shift + 1])
    table, level = (judge, 0.875) if by_state else (np.array([1, 0]), 0.575)
    floor = pp.FiniteActions.from_table(judge, table + shift), level + shift
    solution = pp.solve(prior, game, at_least=[floor])
    assert solution.masses[solution.actions == 1].sum() == pytest.approx(0.425, abs=2e-5)
    assert [solution.value - shift, solution.gap] == pytest.approx([0.425, 0], abs=1e-4)


def test_a_frontier_shifted_far():
    tables = np.array([0, 1]) + 1e12, np.eye(2) + 1e12
    games = [pp.FiniteActions.from_table(np.eye(2), table) for table in tables]
    points = pp.frontier(pp.Prior.categorical([0.7, 0.3]), *games).points - 1e12
    assert points.flatten().tolist() == pytest.approx([0, 0.7, 0.6, 0.7, 0.3, 1], abs=2e-4)


def test_a_slack_level_on_an_affine_payoff():
    floor = (lambda m: m[:, 0] - 0.5), -1000
    solution = pp.solve(pp.Prior.uniform(0, 1), lambda m: m[:, 0] ** 2, at_least=[floor])
    assert solution.value == pytest.approx(1 / 3, abs=1e-6) and solution.multipliers == 0


@pytest.mark.parametrize("payoff", [-1e12, 1e12])
def test_a_level_beside_a_forbidden_action(payoff):
    """Each innocent who is convicted costs her as much as it gains him: 1.3 less the level."""
    judge = [[1, 0], [0, 1], [-1e12, -1e12]]
    game, welfare = (pp.FiniteActions.from_table(judge, his) for his in ([0, 1, payoff], judge))
    solution = pp.solve(pp.Prior.categorical([0.7, 0.3]), game, at_least=[(welfare, 0.85)])
    assert [solution.value, solution.upper_bound] == pytest.approx([0.45, 0.45])
    assert solution.multipliers.item() == pytest.approx(1)


@pytest.mark.slow
def test_games_of_two_receivers_on_points():
    """Each acts from ¾ on a coordinate of her own. The level is slack."""
    first, second = (
        pp.FiniteActions([[0] * 5, [*np.eye(4)[axis], -0.75]], [0, 1]) for axis in (0, 1)
    )
    solution = pp.solve(pp.Prior.uniform([0] * 4, 1), first, at_least=[(second, -1)])
    assert solution.value == pytest.approx(0.5, abs=1e-3) and solution.upper_bound >= 0.5 - 1e-5


def grouped_rows():
    rng = np.random.default_rng(0)
    group = 1.0 * (np.arange(600) < 240)
    score = rng.normal(size=600) + group
    secret = [(lambda m: -((m[:, 0] - 0.4) ** 2), 0)]
    return pp.Prior.from_samples({"group": group, "score": score}), secret, score


def test_nothing_is_told_of_a_group():
    prior, secret, score = grouped_rows()
    solution = pp.solve(prior, lambda m: m[:, 1] ** 2, 3, at_least=secret)
    within = np.hstack([np.sort(own).reshape(3, -1) for own in np.split(score, [240])])
    assert solution.value > 0.98 * (within.mean(1) ** 2).mean()
    assert (solution.means[:, 0] - 0.4).abs().max() < 1e-4


@pytest.mark.slow
def test_a_level_that_is_only_nearly_reached_is_refused_with_the_remedy(monkeypatch):
    monkeypatch.setattr("powerpersuade._solver.lagrangian.PRESSINGS", 0)
    prior, secret, _ = grouped_rows()
    with pytest.raises(ValueError, match="reaches -.*: set the level a little below"):
        pp.solve(prior, lambda m: m[:, 1] ** 2, 2, at_least=secret)


@pytest.mark.slow
def test_a_level_just_below_the_top():
    prior, _, _ = grouped_rows()
    nearly = [(lambda m: -((100 * m[:, 0] - 40) ** 2), -1e-6)]
    assert pp.solve(prior, lambda m: m[:, 1] ** 2, 2, at_least=nearly).value > 0.7  # silence: 0.14
