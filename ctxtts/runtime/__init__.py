"""How work runs: compiled kernels, threads, remote workers and memory."""
