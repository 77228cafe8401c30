"""Plain files: text as people save it, audio, pictures, and writing that is whole or not at all."""
