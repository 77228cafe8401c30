"""Hidden maximum entropy models.

Khorram, Sameti, Bahmaninezhad, King and Drugman, "Context-dependent acoustic modeling based on hidden maximum
entropy model for statistical parametric speech synthesis", 2014.
"""
