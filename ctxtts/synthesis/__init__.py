"""From a model and labels to parameter trajectories."""
