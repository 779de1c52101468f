"""NURBS surfaces: shapes, trimming, refinement, Bézier extraction, closest points and fitting. No MPI."""

from .alignment import Alignment, align
from .fitting import SurfaceFit, fit_surface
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
from .stencils import Circle, Polygon
from .surface import Surface
from .trim import Trim

__all__ = [
    "Alignment",
    "BezierMesh",
    "Circle",
    "Patch",
    "Polygon",
    "Surface",
    "SurfaceFit",
    "Trim",
    "align",
    "annular_sector",
    "cylinder_panel",
    "disc",
    "fit_surface",
    "plate_with_hole",
    "rectangle",
    "sphere",
    "sphere_segment",
    "tube",
]
