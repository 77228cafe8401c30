"""Synthesis: state durations, parameter generation and waveforms, from a model and labels or text."""
