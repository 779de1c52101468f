"""Measurements, the objective, and its minimization."""
