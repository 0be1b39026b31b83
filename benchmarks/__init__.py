"""Timings, and the reproduction of the paper. Run them from the repository's root."""
