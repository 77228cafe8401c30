"""Baum-Welch for any model set: mixtures, full covariances and transformed features."""
