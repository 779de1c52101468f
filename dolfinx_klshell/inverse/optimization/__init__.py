"""Minimization with TAO, from coarse meshes to fine ones."""
