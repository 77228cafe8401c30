"""The place from which earlier releases offered the model file, which is now `ctxtts.voice.model_file`."""

from ctxtts.voice.model_file import VERSION, read_model, write_model

__all__ = ["VERSION", "read_model", "write_model"]
