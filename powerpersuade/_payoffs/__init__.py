"""Payoffs: the built-in ones, and the checks on any callable."""
