"""One module for each HTS program that ctxtts stands in for."""
