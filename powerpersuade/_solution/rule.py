"""A class that the pickles of release c7dd493 name. `saving/upgrade.py` turns it into a policy."""

from typing import NamedTuple

from .._inputs import Array


class Revealing(NamedTuple):
    statistics: Array
    directions: Array
    told: Array
