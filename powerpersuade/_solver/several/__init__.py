"""`solve`, `frontier` and the baselines for `Receivers`."""
