"""The WORLD vocoder, with its spectral envelope held as a mel-cepstrum."""
