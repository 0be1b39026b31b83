"""Moments of cells with their Jacobian, in NumPy and in a prior's standard coordinates.

Up to three dimensions the hard cells are integrated exactly. A cloud of points covers the rest.
"""
