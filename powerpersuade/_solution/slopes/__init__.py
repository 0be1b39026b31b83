"""What a policy earns of any payoff, with the slopes of the optimal value as its gradient."""
