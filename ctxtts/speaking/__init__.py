"""A voice in use: text from a pipe, sound through the speakers, and the module for Speech Dispatcher."""
