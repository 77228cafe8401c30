"""Training the trees of command amplitudes, with the unified or the two-stage trainer."""
