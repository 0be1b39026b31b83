"""Watch a plain payoff take a maximum, to read the table of actions that it holds.

What is read is only a guess. Whoever uses it must check it against the payoff's values.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from torch import Tensor

from ..._calling import Caller
from ..._inputs import Array, to_numpy
from ..._problem.interception import intercepted

SIGNS = {"max": 1, "amax": 1, "min": -1, "amin": -1}


def maximised_tables(caller: Caller, corners: Array) -> Iterator[Array]:
    """Each array that is maximised over, as (actions, corners). A minimum is negated."""
    seen: list[Array] = []

    def note(name: str, argument: Any, result: Any) -> Any:
        if name in SIGNS and argument.ndim == 2:
            seen.append(
                SIGNS[name] * (to_numpy(argument) if isinstance(argument, Tensor) else argument)
            )
        return result

    intercepted(caller, corners, note)
    for table in seen:
        for way in table.T, table:
            if way.shape[1] == len(corners) and np.isfinite(way).all():
                yield way
