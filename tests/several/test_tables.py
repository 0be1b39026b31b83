"""Finitely many states: known values, and the whole linear program."""

import itertools

import numpy as np
import pytest

import powerpersuade as pp
from benchmarks.whole_program import Tables, auction, firms, random_game

from .games import awkward_game, best, check_on_categories, pennies


def adopters(sender):
    adopts = np.indices((2,) * 4)
    thresholds = 1 / 2, 3 / 5, 2 / 3, 3 / 4
    utilities = [own[..., None] * [-t, 1 - t] for own, t in zip(adopts, thresholds, strict=True)]
    return Tables(utilities, sender(adopts.sum(0) * 1.0), np.array([0.75, 0.25]))


def vote():
    votes = np.indices((2,) * 5)
    return Tables(list(votes[..., None] * [-1, 1]), 1.0 * (votes.sum(0) >= 3), np.array([0.7, 0.3]))


def informed_firms(accuracy):
    """A state is the truth and what each firm sees."""
    plain = firms(2)
    truth, *seen = np.indices((2, 2, 2)).reshape(3, -1)
    chances = np.prod([np.where(own == truth, accuracy, 1 - accuracy) for own in seen], axis=0)
    utilities = [table[..., truth] for table in plain.utilities]
    return Tables(utilities, 2 * plain.sender, chances / 2, knows=seen)


KNOWN = {
    "rivals": (firms(2), 29 / 40, 31 / 44),
    "partners": (firms(2, 0.1), 31 / 36, 31 / 36),
    "sixteen firms": (firms(16), 619 / 864, 31 / 44),
    "squared": (adopters(np.square), 143 / 24, 16 / 3),
    "root": (adopters(np.sqrt), 9 / 8, 2 / 3),
    "vote": (vote(), 4 / 5, 3 / 5),
}


@pytest.mark.parametrize("name", KNOWN)
def test_known_values(name):
    game, in_private, in_public = KNOWN[name]
    for posed, value in (game, in_private), (game._replace(private=False), in_public):
        check_on_categories(posed, posed.solve(), value)


@pytest.mark.parametrize(("accuracy", "value"), [(0.7, 287 / 200), (0.9, 229 / 200)])
def test_signals_of_their_own(accuracy, value):
    game = informed_firms(accuracy)
    check_on_categories(game, game.solve(), value)


@pytest.mark.parametrize(("points", "least"), [(11, 0.1157272), (21, 0.1449731), (31, 0.1528771)])
def test_the_auction(points, least):
    game = auction(points)
    solution = game.solve()
    check_on_categories(game, solution, -least)
    # Known to both, a value is bid less two steps: by one more, each would win twice half as much.
    bids = (np.arange(points) - 2).clip(0) / (points - 1)
    assert solution.full_information == pytest.approx(-bids.mean())
    in_public = game._replace(private=False).receivers()
    prior = pp.Prior.categorical(game.prior)
    assert pp.full_information(prior, in_public) == pytest.approx(-bids.mean())


@pytest.mark.parametrize("batch", range(8))
def test_random_games(batch):
    for seed in range(40 * batch, 40 * batch + 40):
        game = awkward_game(seed)
        value = best(game)
        if value is None:
            with pytest.raises(ValueError, match="no public signal"):
                game.solve()
        else:
            check_on_categories(game, game.solve(), value)


@pytest.mark.parametrize("private", [True, False])
@pytest.mark.parametrize(("counts", "states"), [((7, 8), 90), ((2,) * 9, 10), ((4, 4, 4), 70)])
def test_games_whose_columns_are_looked_for(counts, states, private):
    game = random_game(counts, states)._replace(private=private)
    check_on_categories(game, game.solve(), best(game))


@pytest.mark.parametrize("private", [True, False])
@pytest.mark.parametrize("fine", [1e6, 1e14])
def test_units_and_a_forbidden_action(fine, private):
    plain = firms(3)._replace(private=private)
    utilities = [np.concatenate([table, table[1:]]) for table in plain.utilities]
    utilities[0][2] -= fine
    utilities[1] *= 1e-9
    utilities[2] *= 1e9
    sender = np.concatenate([plain.sender, plain.sender[1:] + 5]) * 1e-6
    solution = plain._replace(utilities=utilities, sender=sender).solve()
    assert solution.value * 1e6 == pytest.approx(best(plain), abs=1e-7)
    assert solution.upper_bound * 1e6 == pytest.approx(best(plain), abs=1e-7)


def test_a_rare_state_with_high_stakes():
    """To each firm it is as good as the good state was, in total."""
    plain = firms(2, 0.0)
    utilities = [table * [1, 1e12] for table in plain.utilities]
    solution = plain._replace(utilities=utilities, prior=np.array([1, 1e-12])).solve()
    assert solution.value == pytest.approx(0.55, abs=1e-7) and solution.status == "gap closed"


def as_plans(game):
    """The game of agents, one for each receiver and label, written out in loops."""
    agents = [(i, label) for i, seen in enumerate(game.knows) for label in np.unique(seen)]
    shape = (*(game.sender.shape[i] for i, _ in agents), len(game.prior))
    sender, *utilities = np.zeros((1 + len(agents), *shape))
    for *plan, state in itertools.product(*map(range, shape)):
        acts = [game.knows[i][state] == label for i, label in agents]
        played = (*itertools.compress(plan, acts), state)
        sender[(*plan, state)] = game.sender[played]
        for table, (i, _), is_acting in zip(utilities, agents, acts, strict=True):
            table[(*plan, state)] = game.utilities[i][played] * is_acting
    return Tables(utilities, sender, game.prior, game.private)


@pytest.mark.parametrize("seed", range(12))
def test_in_public_with_signals_of_their_own(seed):
    knows = list(np.random.default_rng(seed).integers(0, 2, (2, 5)))
    game = random_game((2, 3), 5, seed)._replace(private=False, knows=knows)
    value = best(as_plans(game))
    if value is None:
        with pytest.raises(ValueError, match="no public signal"):
            game.solve()
        return
    solution = game.solve()
    check_on_categories(game._replace(private=True), solution, value)
    # After one message, a receiver's action depends on her label alone.
    shares = solution.assign(np.eye(5)).numpy()
    messages = solution.table()["message"]
    for i, seen in enumerate(knows):
        met = {
            (messages[k], seen[y], solution.actions[k, i].item()) for y, k in np.argwhere(shares)
        }
        assert len(met) == len({entry[:2] for entry in met})


def test_without_a_pure_equilibrium():
    with pytest.raises(ValueError, match=r"no public signal.*private=True"):
        pennies(private=False).solve()
    check_on_categories(pennies(private=True), pennies(private=True).solve(), 0.5)
    with pytest.raises(ValueError, match="no pure equilibrium at the prior"):
        pp.no_information(pp.Prior.categorical([1, 1]), pennies(private=False).receivers())


@pytest.mark.parametrize("private", [True, False])
@pytest.mark.parametrize("counts", [(2, 2), (3, 4), (9, 9), (17, 17), (2,) * 7])
def test_the_two_extremes(counts, private):
    game = random_game(counts, 3, seed=1)._replace(private=private)

    def at(belief):
        utilities = [table @ belief[:, None] for table in game.utilities]
        value = best(Tables(utilities, game.sender @ belief, np.ones(1), private))
        return np.nan if value is None else value

    solution = game.solve()
    informed = game.prior @ [at(corner) for corner in np.eye(3)]
    assert solution.no_information == pytest.approx(at(game.prior), abs=1e-7, nan_ok=True)
    assert solution.full_information == pytest.approx(informed, abs=1e-7, nan_ok=True)


def test_no_information_leaves_what_they_know():
    """A firm that sees good news, right nine times in ten, invests; the other does not."""
    game = informed_firms(0.9)
    assert game.solve().no_information == pytest.approx(1)
    assert game._replace(private=False).solve().no_information == pytest.approx(1)


def test_plans_too_large_for_the_baseline_lose_no_result():
    labels = np.arange(1300) % 6
    game = random_game((2, 2), 1300)._replace(knows=[labels, labels])
    solution = game.solve()
    check_on_categories(game, solution, best(game))
    assert np.isnan(solution.no_information) and "not computed" in repr(solution)


@pytest.mark.parametrize("seed", range(10))
def test_at_least(seed):
    game = random_game((3, 2, 2), 4, seed)._replace(private=seed % 2 == 0)
    other = game._replace(sender=game.utilities[0])
    level = 0.7 * best(other) - 0.3 * best(other._replace(sender=-other.sender))
    solution = game.solve(at_least=[(other.receivers(), level)])
    value = best(game, [(other.sender, level)])
    check_on_categories(game, solution, value)
    assert solution.expect(other.receivers()) >= level - 1e-9
    slope = (best(game, [(other.sender, level - 1e-5)]) - value) / 1e-5
    assert solution.multipliers.tolist() == pytest.approx([slope], abs=1e-3)


def test_a_level_that_is_missed_by_rounding():
    first = firms(2)._replace(sender=np.indices((2, 2))[0] * 1.0)
    solution = firms(2).solve(at_least=[(first.receivers(), 0.775 + 3e-9)])
    assert solution.value == pytest.approx(best(firms(2), [(first.sender, 0.775)]), abs=1e-7)


def test_one_state_gives_a_correlated_equilibrium():
    """Chicken: both give way in half of the plays, and each dares in a quarter."""
    payoffs = np.array([[6, 2], [7, 0]])[..., None]
    game = Tables([payoffs, payoffs.swapaxes(0, 1)], payoffs + payoffs.swapaxes(0, 1), np.ones(1))
    check_on_categories(game, game.solve(), 10.5)


def test_a_level_that_cannot_be_met():
    game = firms(2)
    first, second = (game._replace(sender=own * 1.0).receivers() for own in np.indices((2, 2)))
    with pytest.raises(ValueError, match=r"at_least\[0\] asks for 0.8, .* is 0.775"):
        game.solve(at_least=[(first, 0.8), (second, 0.1)])
    most = best(game._replace(sender=np.indices((2, 2))[1]), [(np.indices((2, 2))[0], 0.75)])
    with pytest.raises(
        ValueError, match=rf"at_least\[1\] .* earlier constraints hold is {most:.8g}"
    ):
        game.solve(at_least=[(first, 0.75), (second, 0.75)])


@pytest.mark.parametrize("private", [True, False])
def test_all_outcomes_of_an_auction(private):
    game = auction(5)._replace(private=private)
    senders = -game.sender[..., None] + np.zeros(5), game.utilities[0]
    pair = [game._replace(sender=sender).receivers() for sender in senders]
    outcomes = pp.frontier(pp.Prior.categorical(game.prior), *pair)
    for angle in np.linspace(0, 2 * np.pi, 24):
        way = np.array([np.cos(angle), np.sin(angle)])
        reach = best(game._replace(sender=np.tensordot(way, senders, 1)))
        assert (outcomes.points.numpy() @ way).max() == pytest.approx(reach, abs=1e-7)
    for point, solution in zip(outcomes.points.tolist(), outcomes.solutions, strict=True):
        assert [solution.expect(one).item() for one in pair] == pytest.approx(point)


def test_one_receiver_is_finite_actions():
    game = random_game((4,), 3)
    prior = pp.Prior.categorical(game.prior)
    plain = pp.solve(prior, pp.FiniteActions.from_table(game.utilities[0], game.sender))
    solution = game.solve()
    check_on_categories(game, solution, best(game))
    assert solution.actions.tolist() == plain.actions[:, None].tolist()
    assert solution.receiver_welfare.tolist() == [plain.receiver_welfare]
    assert pp.full_information(prior, game.receivers()) == pytest.approx(plain.full_information)
