"""Training of the network. Only `optimiser.py` and `objective.py` import torch."""
