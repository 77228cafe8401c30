"""The vocoder of HTS: pulses and noise through the MLSA filter."""
