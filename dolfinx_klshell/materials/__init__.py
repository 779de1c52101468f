"""Constitutive laws, as external operators: arrays in, arrays out. No MPI, no mesh."""

from dolfinx_klshell.materials.canham import NeoHookeCanham
from dolfinx_klshell.materials.check import check_law
from dolfinx_klshell.materials.energy import incompressible_energy, surface_energy
from dolfinx_klshell.materials.external import array_law
from dolfinx_klshell.materials.koiter import Koiter
from dolfinx_klshell.materials.law import Law
from dolfinx_klshell.materials.registry import find_law
from dolfinx_klshell.materials.solids import GasserOgdenHolzapfel, MooneyRivlin, NeoHooke, Ogden

__all__ = [
    "GasserOgdenHolzapfel",
    "Koiter",
    "Law",
    "MooneyRivlin",
    "NeoHooke",
    "NeoHookeCanham",
    "Ogden",
    "array_law",
    "check_law",
    "find_law",
    "incompressible_energy",
    "surface_energy",
]
