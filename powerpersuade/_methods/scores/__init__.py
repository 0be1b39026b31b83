"""Where Φ depends on a few linear scores alone, solve the problem of their joint law."""
