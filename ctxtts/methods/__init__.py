"""Ways to predict each state's distribution from its context."""
