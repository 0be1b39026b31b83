"""Pictures of policies, payoffs and searches.

Each function draws on `ax`, or on a new figure, and returns the axes. Means are triangles and
sites are circles. The colours are safe for colour-blind readers.
"""

from ._curves import convergence, payoff, price
from ._policies import animate, assignments, cells

__all__ = ["animate", "assignments", "cells", "convergence", "payoff", "price"]
