"""The report of `compare`: a page on which to see and hear several voices."""
