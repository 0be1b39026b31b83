"""The problem in standard coordinates and in units of the payoff's spread, and a policy's value."""
