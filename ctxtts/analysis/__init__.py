"""Speech analysis, from waveforms to parameters."""
