"""Why a search stopped, and what to do about it."""

CLOSED = "gap closed"
LIMIT = "signal limit"
MONOTONE = "monotone limit"
STALLED = "no more progress"
TIME = "time limit"
INTERRUPTED = "interrupted"
GIVEN = "not searched"

BRACKETED = "The optimum lies between the value and the bound."
REMEDIES = {
    CLOSED: "No policy of any kind earns noticeably more.",
    LIMIT: (
        "The bound is for policies with any number of signals of any masses, so a gap caused by "
        "the limit is no failure. To earn more, raise n_signals or leave out masses."
    ),
    MONOTONE: (
        "The bound is also for policies whose signals are not intervals, so a gap caused by "
        "monotone=True is no failure. To earn more, leave it out."
    ),
    STALLED: f"{BRACKETED} To narrow the gap, try another seed, or pass this solution as init=.",
    TIME: "This is the best policy so far. Raise time_limit, or pass it as init= to carry on.",
    INTERRUPTED: "This is the best policy so far. Pass it as init= to carry on.",
    GIVEN: "This policy was given, not searched for. Pass it to solve as init= to improve it.",
}
GAME_STALLED = (
    f"{BRACKETED} A game's method is global, so the cause is a limit such as randomize=False, the "
    "accuracy of the prior's points, a term beside the game that is not concave, or an answer that "
    "turns on more digits than float64 holds. Then make huge fines smaller, or write ties in whole "
    "numbers."
)
SEVERAL_REMEDIES = {
    STALLED: (
        f"{BRACKETED} The method is global, so either very many deviations matter under a "
        "continuous prior, or the answer turns on more digits than float64 holds. Use fewer "
        "actions or a prior on a grid, or make huge fines smaller."
    ),
    TIME: "This is the best advice so far that is obeyed. Raise time_limit for better.",
    INTERRUPTED: "This is the best advice so far that is obeyed.",
}
STAND_INS = "Finitely many signals fall short of revealing. To earn the rest, pass reveal=True."
PROVED = "The bound is proved."
NUMERICAL = "The bound is numerical, not proved."
REVEALING_EARNS_MORE = (
    "Full information earns more than this policy: to allow it, pass reveal=True, without "
    "n_signals or masses."
)
OUTGROWN = (
    "the prior is unbounded, and the payoff outgrows the price. To get one, truncate the prior or "
    "cap the payoff"
)
