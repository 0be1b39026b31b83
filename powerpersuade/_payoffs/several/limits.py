"""How large a game of several receivers may be. It is checked on the shapes alone."""

import math
from collections.abc import Sequence

MAX_PROFILES = 2**20  # twenty receivers with two actions each
MAX_ENTRIES = 2**26  # in all the tables together, which then take 512 MB


class TooLarge(ValueError):
    pass


def check_size(counts: Sequence[int], width: int, what: str = "profiles of actions") -> None:
    """`counts` are those of each receiver's actions, and `width` is the length of a plane."""
    profiles = math.prod(counts)
    if profiles > MAX_PROFILES:
        raise TooLarge(
            f"the game has {_in_words(profiles)} {what}, past the limit of {MAX_PROFILES}; use "
            "fewer receivers or fewer actions"
        )
    entries = (len(counts) + 1) * profiles * width
    if entries > MAX_ENTRIES:
        raise TooLarge(
            f"the game has {profiles} {what}, and its tables would hold {entries} numbers, past "
            f"the limit of {MAX_ENTRIES}; use fewer receivers, actions or states"
        )


def _in_words(count: int) -> str:
    return str(count) if count < 10**15 else f"about 10^{math.log10(count):.0f}"
