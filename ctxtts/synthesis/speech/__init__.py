"""From text to pieces of audio, with the times of its words and marks, for a voice that stays loaded."""
