"""Residual, tangent and sensitivities, through DOLFINx's assemblers."""
