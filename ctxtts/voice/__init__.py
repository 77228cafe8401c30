"""The model of a voice, and the files that hold one: native, .htsvoice and MMF."""
