"""Surfaces from CAD files: geomdl JSON, IGES, Rhino 3dm and G+Smo XML."""

from .drawing import draw_surface
from .files import describe_surface, read_surface, write_surface

__all__ = ["describe_surface", "draw_surface", "read_surface", "write_surface"]
