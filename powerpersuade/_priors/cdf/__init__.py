"""The cdf of a distribution on the line, from which a proof integrates a price."""
