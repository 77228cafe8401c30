"""A convolutional network that gives every stream frame by frame. It trains with torch and speaks with NumPy."""
