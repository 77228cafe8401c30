"""The file formats of HTK and HTS: labels, questions, trees, parameters and MMFs."""
