"""Parameter generation as HMGenS does it: any mixtures and covariances, hidden sequences, and GV."""
