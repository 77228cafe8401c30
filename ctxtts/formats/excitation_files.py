"""Re-exports the readers of a learnt excitation's files at the import path of the first release."""

from pkgutil import resolve_name

from ctxtts.registry import VERSION_1_READERS

read_excitation = resolve_name(VERSION_1_READERS["read_excitation"])
read_pulses = resolve_name(VERSION_1_READERS["read_pulses"])
