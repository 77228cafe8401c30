"""The place from which the first release offered the readers of a learnt excitation's files."""

from pkgutil import resolve_name

from ctxtts.registry import VERSION_1_READERS

read_excitation = resolve_name(VERSION_1_READERS["read_excitation"])
read_pulses = resolve_name(VERSION_1_READERS["read_pulses"])
