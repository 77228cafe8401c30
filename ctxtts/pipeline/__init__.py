"""The stages, from files to files: corpus checks, configuration, order and resuming."""
