"""Linear programs: by HiGHS in float64, and by a simplex method of our own in 150 digits."""

from .highs import LinearProgram, Unsolved

__all__ = ["LinearProgram", "Unsolved"]
