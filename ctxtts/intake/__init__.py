"""What a user brings: recordings and their text, checked and made into a corpus."""
