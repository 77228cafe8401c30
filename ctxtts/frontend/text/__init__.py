"""Text as every front end needs it: words, sentences, marks and numbers."""
