"""Utterances with their recordings, features, labels and speakers."""
