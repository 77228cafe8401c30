"""HTK's front end: waveforms to filter banks and cepstra, and one parameter kind to another."""
