"""Priors, and the choice of their weights."""
