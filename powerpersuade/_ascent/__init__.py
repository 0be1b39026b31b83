"""Local optimisers, which climb from given planes."""
