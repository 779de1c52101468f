"""Constitutive laws, as external operators: arrays in, arrays out. No MPI, no mesh."""

from dolfinx_klshell.materials.canham import NeoHookeCanham
from dolfinx_klshell.materials.check import check_law
from dolfinx_klshell.materials.elastic import OrthotropicKoiter
from dolfinx_klshell.materials.energy import compressible_energy, incompressible_energy, surface_energy
from dolfinx_klshell.materials.external import array_law
from dolfinx_klshell.materials.forms import compressible, plane_strain
from dolfinx_klshell.materials.koiter import Koiter
from dolfinx_klshell.materials.law import Law
from dolfinx_klshell.materials.registry import find_law, laws_from
from dolfinx_klshell.materials.solids import (
    CompressibleNeoHooke,
    Fung,
    GasserOgdenHolzapfel,
    MooneyRivlin,
    NeoHooke,
    Ogden,
    Yeoh,
)

__all__ = [
    "CompressibleNeoHooke",
    "Fung",
    "GasserOgdenHolzapfel",
    "Koiter",
    "Law",
    "MooneyRivlin",
    "NeoHooke",
    "NeoHookeCanham",
    "Ogden",
    "OrthotropicKoiter",
    "Yeoh",
    "array_law",
    "check_law",
    "compressible",
    "compressible_energy",
    "find_law",
    "incompressible_energy",
    "laws_from",
    "plane_strain",
    "surface_energy",
]
