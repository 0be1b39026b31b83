"""A game on any prior: a log barrier on the dual of the obedience program."""
