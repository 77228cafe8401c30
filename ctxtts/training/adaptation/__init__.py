"""Speaker adaptation of a whole voice: its pdfs, its prosody and its excitation."""

from ctxtts.training.adaptation.adapting import adapt

__all__ = ["adapt"]
