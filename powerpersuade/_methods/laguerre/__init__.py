"""The search over Laguerre diagrams, for problems with no structure to use."""
