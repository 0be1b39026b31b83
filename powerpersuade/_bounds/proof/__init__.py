"""Prove that Φ ≤ P: run the payoff on enclosures of boxes, and halve the boxes that stay open."""
