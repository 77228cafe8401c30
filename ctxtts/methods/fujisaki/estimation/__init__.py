"""Estimating the commands of one F0 contour."""
