"""Equilibrium: Newton's method, its linear systems, and the ways along a load path."""
