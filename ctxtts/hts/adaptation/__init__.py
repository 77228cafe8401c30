"""Speaker adaptation in HTS's programs: linear transforms by regression class, adaptive training and MAP."""
