"""General file handling: text decoding, audio, pictures, atomic writes and protection of the user's files."""
