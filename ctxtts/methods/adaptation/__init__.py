"""Moving a model to another speaker, and between speakers."""
