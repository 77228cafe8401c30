"""Objective measures and their confidence intervals."""
