"""Kirchhoff-Love shells and material identification for FEniCSx."""
