"""Linear programs: by HiGHS in float64, and by a simplex method in exact fractions."""

from .highs import LinearProgram, Unsolved

__all__ = ["LinearProgram", "Unsolved"]
