"""Marked-up text: SSML, and the plain items that it is parsed into."""
