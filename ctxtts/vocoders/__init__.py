"""From parameters to waveforms."""
