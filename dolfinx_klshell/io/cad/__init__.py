"""Surfaces from CAD files, drawings and scans."""

from .drawing import draw_fit, draw_surface
from .dxf import read_drawing
from .files import describe_surface, draw_file, read_surface, write_surface

__all__ = [
    "describe_surface",
    "draw_file",
    "draw_fit",
    "draw_surface",
    "read_drawing",
    "read_surface",
    "write_surface",
]
