"""Constitutive laws, as external operators: arrays in, arrays out. No MPI, no mesh."""

from dolfinx_klshell.materials.canham import NeoHookeCanham
from dolfinx_klshell.materials.koiter import Koiter
from dolfinx_klshell.materials.law import Law
from dolfinx_klshell.materials.registry import find_law

__all__ = ["Koiter", "Law", "NeoHookeCanham", "find_law"]
