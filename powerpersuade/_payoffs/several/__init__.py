"""Several receivers: what the user writes, and the game that the solver sees."""
