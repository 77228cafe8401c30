"""The text front ends, which turn text into full-context labels and make the questions about them."""
