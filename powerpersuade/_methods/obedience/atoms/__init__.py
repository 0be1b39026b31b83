"""A game on atoms: the obedience program."""
