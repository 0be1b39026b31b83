"""Any payoff on few atoms, by column generation over beliefs."""
