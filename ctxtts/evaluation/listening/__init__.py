"""Blind listening tests: making one, and scoring its answers."""
