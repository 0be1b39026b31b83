"""From a density or a mass function to a table, checked against the moments that are known."""
