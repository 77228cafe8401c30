"""The deterministic plus stochastic model of the residual: learnt pulses in the low band, and noise above.

Drugman and Dutoit, "The deterministic plus stochastic model of the residual signal and its applications", 2012.
Khorram, Sameti and Bahmaninezhad, "Context-dependent deterministic plus stochastic model".
"""
