"""The files that describe a corpus: transcripts, lexicons, id lists, speakers and TextGrids."""
