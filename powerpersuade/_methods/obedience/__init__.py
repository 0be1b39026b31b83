"""Games with finitely many actions, in which each signal is a recommendation that is obeyed."""
