"""Shared decision-tree clustering for average voices."""
