"""From a price function to an upper bound."""
