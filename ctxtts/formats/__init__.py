"""Bytes to objects and back, one format a module."""
