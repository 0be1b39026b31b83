"""Join the signals whose union loses least."""

from collections.abc import Callable, Iterator

import numpy as np

from .._inputs import Array


def cheap_pairs(
    first: Array, second: Array, losses: Array, most_loss: float
) -> Iterator[tuple[int, int]]:
    """Pairs that lose at most `most_loss`, cheapest first, with no signal in two of them.

    Joining the signals `first[k]` and `second[k]` loses `losses[k]`.
    """
    taken: set[int] = set()
    for row in np.argsort(losses):
        if losses[row] > most_loss:
            return
        pair = int(first[row]), int(second[row])
        if taken.isdisjoint(pair):
            taken.update(pair)
            yield pair


def merged(
    joint: Array, earned: Callable[[Array], Array], most_loss: float, most: float = np.inf
) -> Array:
    """Join signals, cheapest first, while that loses little or there are more than `most`.

    `joint` is (n, atoms), and `earned` gives m Φ(b) for each such row.
    """
    while len(joint) > 1:
        first, second = np.triu_indices(len(joint), 1)
        own = earned(joint)
        losses = own[first] + own[second] - earned(joint[first] + joint[second])
        pairs = list(cheap_pairs(first, second, losses, most_loss))
        if not pairs and len(joint) > most:  # one costly pair, and then the losses afresh
            pairs = [next(cheap_pairs(first, second, losses, np.inf))]
        if not pairs:
            break
        kept, dropped = np.transpose(pairs)
        joint = joint.copy()
        joint[kept] += joint[dropped]
        joint = np.delete(joint, dropped, axis=0)
    return joint
