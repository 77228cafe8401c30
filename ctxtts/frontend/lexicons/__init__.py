"""Sounds as people write them: in a lexicon, in corrections that lie over any front end, and inside a text."""
