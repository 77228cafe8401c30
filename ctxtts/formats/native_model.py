"""Re-exports `ctxtts.voice.model_file` at the import path of earlier releases."""

from ctxtts.voice.model_file import VERSION, read_model, write_model

__all__ = ["VERSION", "read_model", "write_model"]
