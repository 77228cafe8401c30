"""Vocoders, which turn recordings into parameters and parameters into waveforms."""
