"""Prove a bound: that Φ ≤ P wherever a mean can lie, and what E[P] is."""
