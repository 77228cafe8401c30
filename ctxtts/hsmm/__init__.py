"""The hidden semi-Markov model: lattice search and sufficient statistics."""
