"""A voice as one object, and the files that hold one: native, .htsvoice and MMF."""
