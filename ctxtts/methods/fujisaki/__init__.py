"""Context-dependent Fujisaki intonation: log F0 as a base, plus the responses to phrase and accent commands.

Kadowaki, Ishihara, Hojo and Kameoka, "Speech prosody generation for text-to-speech synthesis based on generative
model of F0 contours", 2014.
"""
