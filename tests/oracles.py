"""Right answers computed without the package: plain formulas, simulation and linear programs."""

from fractions import Fraction

import numpy as np
import scipy.sparse as sparse
import torch
from scipy.optimize import linprog, minimize
from scipy.special import logsumexp, softmax


def block_diagonal(blocks):
    return sparse.block_diag(list(map(sparse.csr_array, blocks)))


def grid_states(low, high, shape):
    """The centres of a box's cells, (m, d)."""
    axes = [
        a + (b - a) * (torch.arange(n, dtype=torch.float64) + 0.5) / n
        for a, b, n in zip(low, high, shape, strict=True)
    ]
    return torch.stack(torch.meshgrid(*axes, indexing="ij"), -1).reshape(-1, len(axes))


def wavy(means):
    """A smooth payoff that is neither convex nor concave."""
    return (3 * means[:, 0]).sin() * (2 * means[:, -1]).cos() + means.square().sum(1)


def soft_cells(states, sites, weights, eps, masses=None):
    """χ, the squared distances, the state masses, and the cells' masses and means."""
    masses = torch.ones_like(states[:, 0]) if masses is None else masses
    masses = masses / masses.sum()
    distances = (states[:, None] - sites).square().sum(2)
    chi = ((weights - distances) / eps).softmax(1)
    cell = masses @ chi
    used = cell > 1e-100
    means = (chi * masses[:, None]).T @ states / torch.where(used, cell, 1)[:, None]
    return chi, distances, masses, cell, means


def plain_loss(states, sites, weights, eps, eta=0.0, payoff=wavy, masses=None):
    """−F^{η,ε}, term by term as the paper writes it."""
    chi, distances, masses, cell, means = soft_cells(states, sites, weights, eps, masses)
    value = cell @ payoff(means)
    if eta:
        i, j = (1 - torch.eye(len(sites))).nonzero().T
        repulsion = (cell[i] * cell[j] / (sites[i] - sites[j]).square().sum(1)).sum()
        value = value - eta * (masses @ (distances * chi).sum(1) + repulsion)
    return -value


def loss_and_gradients(model, *batch):
    loss = model(*batch)
    return loss.detach(), *torch.autograd.grad(loss, [model.sites, model.weights])


def plain_loss_and_gradients(model, states, masses=None):
    leaves = [p.detach().cpu().double().requires_grad_() for p in (model.sites, model.weights)]
    loss = plain_loss(states, *leaves, model.eps, model.eta, model.payoff, masses)
    return loss.detach(), *torch.autograd.grad(loss, leaves)


def assert_agree(found, expected, relative):
    """Each tensor to within a share of its largest entry."""
    for ours, theirs in zip(found, expected, strict=True):
        assert (ours.cpu() - theirs).abs().max() <= relative * theirs.abs().max()


def policy_value(solution, states, payoff, masses=None):
    """What `solution.assign` earns on these states, and the masses of its signals."""
    masses = torch.ones_like(states[:, 0]) if masses is None else masses
    joint = solution.assign(states) * (masses / masses.sum())[:, None]
    cell = joint.sum(0)
    used = cell > 0
    return float(cell[used] @ payoff((joint.T @ states)[used] / cell[used, None])), cell


def simulated_revenue(qualities, prices, surcharge, valuations):
    """Each buyer takes the offer that gives her most."""
    utilities, paid = qualities * valuations - prices, list(prices)
    if surcharge is not None:
        utilities = np.column_stack([utilities, utilities.sum(1) - surcharge])
        paid.append(sum(prices) + surcharge)
    choice = np.column_stack([utilities, np.zeros(len(utilities))]).argmax(1)
    return np.array([*paid, 0])[choice].mean()


def _best_joint(masses, gains, rows, equal):
    """Maximise Σ gains[s, y] π[s, y] over joint laws π, with rows[s] π[s] = 0 or ≤ 0."""
    signals, count = gains.shape
    marginal = sparse.hstack([sparse.eye(count)] * signals)
    own = block_diagonal(list(rows))
    zeros = np.zeros(own.shape[0])
    if equal:
        limits = {"A_eq": sparse.vstack([marginal, own]), "b_eq": np.append(masses, zeros)}
    else:
        limits = {"A_eq": marginal, "b_eq": masses, "A_ub": own, "b_ub": zeros}
    options = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    result = linprog(-gains.ravel(), **limits, options=options)
    assert result.success
    return -result.fun


def best_with_means(states, masses, means, values):
    """The best policy, randomised or not, whose posterior means are among these."""
    rows = (states[None] - means[:, None]).transpose(0, 2, 1)
    return _best_joint(masses, np.repeat(values[:, None], len(states), 1), rows, equal=True)


def best_obeyed(states, masses, receiver, sender):
    """The optimum of a finite game: the best recommendation that the receiver obeys."""
    lifted = np.column_stack([states, np.ones(len(states))]).T
    theirs = receiver @ lifted  # (actions, states)
    return _best_joint(masses, sender @ lifted, theirs[None] - theirs[:, None], equal=False)


def in_fractions(numbers):
    return np.frompyfunc(Fraction, 1, 1)(np.array(numbers, dtype=object))


def exactly_obeyed(masses, receiver, sender):
    """The same for tables (actions, states), by a full tableau in fractions and Bland's rule."""
    masses, receiver, sender = map(in_fractions, (masses, receiver, sender))
    actions, states = receiver.shape
    pairs = [(a, b) for a in range(actions) for b in range(actions) if a != b]
    shares = actions * states
    tableau = in_fractions(np.zeros((states + len(pairs) + 1, shares + len(pairs) + 1), int))
    for state in range(states):
        tableau[state, state:shares:states] = Fraction(1)
    tableau[:states, -1] = masses / masses.sum()
    for row, (a, b) in enumerate(pairs):
        tableau[states + row, a * states : (a + 1) * states] = receiver[b] - receiver[a]
        tableau[states + row, shares + row] = Fraction(1)
    tableau[-1, :shares] = -sender.ravel()
    basis = [None] * states + list(range(shares, shares + len(pairs)))

    def pivot(row, column):
        basis[row] = column
        tableau[row] /= tableau[row, column]
        used = np.flatnonzero(tableau[row])
        for other in np.flatnonzero(tableau[:, column]):
            if other != row:
                tableau[other, used] -= tableau[other, column] * tableau[row, used]

    for state in range(states):  # full information is obeyed
        pivot(state, receiver[:, state].argmax() * states + state)
    while len(gaining := np.flatnonzero(tableau[-1, :-1] < 0)):
        column = gaining[0]
        rows = np.flatnonzero(tableau[:-1, column] > 0)
        pivot(min(rows, key=lambda r: (tableau[r, -1] / tableau[r, column], basis[r])), column)
    return float(tableau[-1, -1])


def best_on_a_line(grid, weights, values):
    """The least Σ weights · P over convex P ≥ values: the optimum when means lie on the grid."""
    count, widths = len(grid), np.diff(grid)
    steps = sparse.diags([-1.0, 1.0], [0, 1], shape=(count - 1, count))
    bends = sparse.diags([1.0, -1.0], [0, 1], shape=(count - 2, count - 1))
    result = linprog(  # in P and its slopes
        np.append(weights * count, 0 * widths),
        sparse.hstack([sparse.csr_array((count - 2, count)), bends]),
        np.zeros(count - 2),
        sparse.hstack([steps, sparse.diags(-widths)]),
        0 * widths,
        [(value, None) for value in values] + [(None, None)] * (count - 1),
    )
    assert result.success
    return result.fun / count


def inattention(prior, utilities, cost):
    """Blahut and Arimoto's iteration: the best E u − cost · information. Rows are actions."""
    odds, chances = np.exp(utilities / cost), np.full(len(utilities), 1 / len(utilities))
    for _ in range(200_000):
        factors = odds @ (prior / (chances @ odds))
        chances = chances * factors
        if cost * np.log(factors.max()) < 1e-9:  # this bounds what is left to gain
            break
    return cost * prior @ np.log(chances @ odds)


def costly_persuasion(prior, receiver, sender, cost):
    """The best E v − cost · information that is obeyed, by SLSQP on the dual. Rows are actions."""
    actions, states = receiver.shape
    advantages = receiver[:, None] - receiver

    def logits(x):
        pushes = np.einsum("ab,abs->as", x[states:].reshape(actions, actions), advantages)
        return (sender + pushes - x[:states]) / cost + np.log(prior)

    def jacobian(x):
        beliefs = softmax(logits(x), axis=1)
        leads = np.einsum("abs,as,ac->acb", advantages, beliefs, np.eye(actions))
        return np.hstack([beliefs, -leads.reshape(actions, -1)])

    gains = np.append(prior, np.zeros(actions**2))
    limit = {"type": "ineq", "fun": lambda x: -cost * logsumexp(logits(x), 1), "jac": jacobian}
    x = minimize(
        lambda x: gains @ x,
        np.append(sender.max(0), np.zeros(actions**2)),
        jac=lambda x: gains,
        bounds=[(None, None)] * states + [(0, 1e4)] * actions**2,
        constraints=limit,
        method="SLSQP",
        options={"ftol": 1e-14, "maxiter": 1000},
    ).x
    return gains @ x + cost * logsumexp(logits(x), 1).max()


def total_variation_persuasion(prior, receiver, sender, cost):
    """The same at a cost for |b − prior|₁: a linear program in the joint law and its excesses."""
    actions, states = receiver.shape
    apart = block_diagonal([np.eye(states) - prior[:, None]] * actions)
    regrets = block_diagonal(list(receiver[None] - receiver[:, None]))
    excess = -sparse.eye(actions * states)
    rows = sparse.block_array([[apart, excess], [-apart, excess], [regrets, None]])
    marginal = np.hstack([np.eye(states)] * actions + [np.zeros((states, actions * states))])
    losses = np.append(-sender, np.full(actions * states, cost))
    return -linprog(losses, rows, np.zeros(rows.shape[0]), marginal, prior).fun


def assert_earns(solution, states, masses, payoff, error=1e-9):
    """The policy, applied to these states, has the masses, the means and the value it reports."""
    joint = solution.assign(states).numpy() * masses[:, None]
    np.testing.assert_allclose(joint.sum(0), solution.masses, atol=error)
    moments = (solution.masses[:, None] * solution.means).numpy()
    np.testing.assert_allclose(joint.T @ states.reshape(len(joint), -1), moments, atol=error)
    earned = float(solution.masses @ torch.as_tensor(payoff(solution.means)))
    np.testing.assert_allclose(earned, solution.value, rtol=1e-9, atol=1e-9)


def assert_simulates(solution, prior, payoff, count=100_000):
    """Drawn states earn the value, and no function of the belief predicts its error (Bayes)."""
    states = prior.sample(count, seed=0)
    beliefs = solution.posterior_mean(states, seed=1)
    earned = torch.as_tensor(payoff(beliefs)).flatten()
    assert abs(earned.mean() - solution.value) <= 5 * earned.std() / count**0.5 + 1e-6
    tests = torch.cat([torch.ones(count, 1), beliefs, beliefs > beliefs.median(0).values], 1)
    errors = (states - beliefs)[:, :, None] * tests[:, None]
    assert (errors.mean(0).abs() <= 5 * errors.std(0) / count**0.5 + 1e-6).all()
