"""The saved form of a solution, which docs/format.md describes."""
