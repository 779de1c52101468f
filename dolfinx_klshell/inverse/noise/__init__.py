"""The noise model: weights of the points, their correlation, and the errors of the model itself."""
