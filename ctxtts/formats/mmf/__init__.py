"""HTS master macro files (MMF), text and binary, as arrays."""

from ctxtts.formats.mmf.model_set import ModelSet, StreamPool
from ctxtts.formats.mmf.reader import read_mmf
from ctxtts.formats.mmf.writer import write_mmf

__all__ = ["ModelSet", "StreamPool", "read_mmf", "write_mmf"]
