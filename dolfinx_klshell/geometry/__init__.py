"""NURBS surfaces: shapes, refinement, Bézier extraction, closest points and fitting. No MPI."""

from .mesh import BezierMesh
from .patch import Patch
from .shapes import (
    annular_sector,
    cylinder_panel,
    disc,
    plate_with_hole,
    rectangle,
    sphere,
    sphere_segment,
    tube,
)
from .surface import Surface

__all__ = [
    "BezierMesh",
    "Patch",
    "Surface",
    "annular_sector",
    "cylinder_panel",
    "disc",
    "plate_with_hole",
    "rectangle",
    "sphere",
    "sphere_segment",
    "tube",
]
