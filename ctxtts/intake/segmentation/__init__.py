"""Cutting long recordings into sentences by their text, with phone models that are learnt from them alone."""
