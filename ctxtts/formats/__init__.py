"""Readers and writers of file formats, with one format in each module."""
