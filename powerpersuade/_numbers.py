"""The limits of float64 that several parts share. Tuning numbers stand beside their use."""

ULP = 2.0**-52  # the relative spacing of float64
ROUNDING = 1e-13  # what some hundreds of roundings leave in a sum of order 1
EMPTY = 1e-12  # a cell this light may be all rounding, and so may its mean
NEGLIGIBLE = 1e-9  # in standard units: far above rounding, and far below any tolerance
TINY = 1e-300  # a floor for a divisor or a logarithm's argument
ROOT_TINY = 1e-150  # the same where the quotient is then squared
