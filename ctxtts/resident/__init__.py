"""A process that stays loaded between the calls of a recipe, and forks to run each, which saves their start-up.

`client` and what it imports are loaded by every call, so they use only modules that are built into Python.
"""
