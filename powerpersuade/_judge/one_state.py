"""The verdict on a prior with one state, where every policy earns the same."""

import numpy as np

from .._calling import Caller
from .._problem.appraisal import Appraised
from .._problem.problem import Problem
from .._solution import status
from .._solution.policies.base import Appraisal
from .._solution.policies.diagram import Diagram
from .._solution.price import Price, PriceFunction
from .evidence import UpperBound
from .judge import Verdict


def verdict_on_one_state(problem: Problem) -> Verdict:
    state = problem.space.frame.centre
    value = float(Caller(problem.payoff, state[None], problem.space.device).values(state[None])[0])
    masses = np.ones(1) if problem.masses is None else problem.masses.copy()
    means = np.tile(state, (len(masses), 1))
    policy = Diagram(means.copy(), np.log(masses), 1.0 if len(masses) > 1 else 0.0, state)
    appraisal = Appraisal(masses > 0, masses, means, np.full(len(masses), value))
    price = PriceFunction(state, Price.zero(len(state)).raised(value))
    bound = UpperBound(value, price, proved=problem.prove or problem.game is not None)
    return Verdict(Appraised(policy, appraisal), value, bound, status.CLOSED)
