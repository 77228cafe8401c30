"""Formats of the files that describe a corpus: transcripts, lexicons, id lists, speakers and TextGrids."""
