"""The search for the best policy, the certificate, the finite-action dual and the baselines.

Everything here works in a prior's standard coordinates and in units of the payoff's spread.
"""
