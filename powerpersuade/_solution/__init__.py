"""A frozen result: apply it, print it, save it."""
