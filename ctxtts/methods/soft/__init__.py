"""Soft decision trees, in which a context belongs to every leaf in part."""
