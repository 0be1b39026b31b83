"""Whether a policy keeps to the user's limits, and whether it has reached them."""

import numpy as np

from .._geometry.space import Space
from .._problem.appraisal import Appraised
from .._problem.problem import MAX_SIGNALS, NEARLY_ALL, NOISE_MARGIN, Problem

# The error allowed in a mass that was asked for: on atoms, on exact cells, and on points that stand
# for the prior, where a search cannot place a boundary more finely.
ON_ATOMS, ON_CELLS, ON_POINTS = 1e-6, 1e-5, 3e-3
IN_ORDER = 1e-7  # in standard units: the moment that may cross a cut through a softmax's blur


def are_kept(problem: Problem, entry: Appraised) -> bool:
    if problem.n_signals and len(entry.policy) > problem.n_signals:
        return False
    if entry.policy.revealed.any() and not problem.reveal:
        return False
    if randomises_unasked(problem, entry) and not _may_need_randomising(problem):
        return False
    return _has_masses(problem, entry) and (not problem.monotone or _rises(problem, entry))


def _rises(problem: Problem, entry: Appraised) -> bool:
    """Whether the signals are intervals in rising order. With `masses`, two may share an atom."""
    policy, appraisal = entry
    if policy.is_its_diagram:
        return bool((np.diff(policy.diagram.sites[:, 0]) > 0).all())
    # Of all policies with these masses, only that one has the least moment below each cut.
    strip = problem.space.strip_along(np.ones(1))
    least = strip.sides(strip.place_of_mass(appraisal.masses.cumsum())).below[:, 0]
    moments = appraisal.masses * problem.space.frame.inward(appraisal.means)[:, 0]
    allowed = IN_ORDER + NOISE_MARGIN * problem.objective.state_noise
    return bool(np.abs(moments.cumsum() - least).max() < allowed)


def randomises_unasked(problem: Problem, entry: Appraised) -> bool:
    return entry.policy.is_random and not problem.randomize


def _may_need_randomising(problem: Problem) -> bool:
    """On atoms, or on points that stand for a prior, no partition need have the given masses."""
    return problem.masses is not None and problem.space.exact is None


def _has_masses(problem: Problem, entry: Appraised) -> bool:
    if problem.masses is None:
        return True
    masses = entry.appraisal.masses
    allowed = _mass_error(problem.space) + 2 * entry.appraisal.mass_error
    return len(masses) == len(problem.masses) and np.abs(masses - problem.masses).max() < allowed


def _mass_error(space: Space) -> float:
    if space.atomic:
        return ON_ATOMS
    return ON_CELLS if space.exact else ON_POINTS


def is_at_limit(problem: Problem, signals: int) -> bool:
    """Whether every signal is in use that the user allows, or nearly all that we do by default."""
    if problem.n_signals:
        return signals == problem.n_signals
    if not problem.game and NEARLY_ALL * problem.most_cells <= signals <= problem.most_cells:
        return True
    # An exact method's signals are combinations, so their number may not reach its limit.
    return signals == problem.search_limit or 2 * signals > MAX_SIGNALS
