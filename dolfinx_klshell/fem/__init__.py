"""Spline and material spaces, kernels, loads, supports and the forward problem."""
