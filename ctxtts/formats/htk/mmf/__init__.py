"""Reading and writing of HTS master macro files (MMF), text and binary, as arrays."""

from ctxtts.formats.htk.mmf.mixtures import Mixtures
from ctxtts.formats.htk.mmf.model_set import ModelSet, StreamPool
from ctxtts.formats.htk.mmf.reader import read_mmf
from ctxtts.formats.htk.mmf.writer import write_mmf

__all__ = ["Mixtures", "ModelSet", "StreamPool", "read_mmf", "write_mmf"]
