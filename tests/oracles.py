"""Right answers computed without the package: plain formulas, simulation and linear programs."""

import numpy as np
import scipy.sparse as sparse
import torch
from scipy.optimize import linprog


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
    own = sparse.block_diag(list(rows))
    zeros = np.zeros(own.shape[0])
    if equal:
        limits = {"A_eq": sparse.vstack([marginal, own]), "b_eq": np.append(masses, zeros)}
    else:
        limits = {"A_eq": marginal, "b_eq": masses, "A_ub": own, "b_ub": zeros}
    result = linprog(-gains.ravel(), **limits)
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
