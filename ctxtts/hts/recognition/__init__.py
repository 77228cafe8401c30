"""Forced alignment of plain HMMs to a sequence of words, and the editing of transcriptions."""
