"""The place from which earlier releases offered the readers of a learnt excitation's files."""

from ctxtts.vocoders.dsm.files import read_excitation, read_pulses

__all__ = ["read_excitation", "read_pulses"]
