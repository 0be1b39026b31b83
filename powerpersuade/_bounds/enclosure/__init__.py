"""Enclose all that a torch payoff can be while its means range over boxes."""
