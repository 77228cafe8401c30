"""Statistical parametric speech synthesis in the HTS style."""
