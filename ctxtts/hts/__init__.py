"""Stand-ins for HTS's programs: they take HTS's flags and files, and call the ctxtts engine."""
