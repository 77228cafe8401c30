"""Commands as files and pictures, for people to read and edit."""
