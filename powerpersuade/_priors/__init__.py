"""Priors: the public `Prior`, and the private laws behind it."""
