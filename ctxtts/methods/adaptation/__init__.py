"""Speaker adaptation by linear regression and MAP, and interpolation between voices."""
