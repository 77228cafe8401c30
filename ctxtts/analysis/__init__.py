"""From waveforms to parameters."""
