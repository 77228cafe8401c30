"""The F0 tracker RAPT, with the constants that ESPS's `get_f0` and SPTK's `pitch` give it.

Talkin, "A robust algorithm for pitch tracking (RAPT)", 1995.
"""
