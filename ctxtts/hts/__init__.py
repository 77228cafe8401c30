"""HTS's programs, by their own flags and files, as thin translations onto the engine."""
