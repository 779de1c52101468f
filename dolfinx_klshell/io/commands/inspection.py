"""`klshell inspect`."""

import inspect
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mpi4py import MPI

from dolfinx_klshell._errors import InputError
from dolfinx_klshell._parallel import on_root
from dolfinx_klshell.io import cad, terminal
from dolfinx_klshell.io.cad.iges_records import is_iges
from dolfinx_klshell.io.case import Case
from dolfinx_klshell.io.dic import describe_measurement, read_measurement
from dolfinx_klshell.io.results.summary import to_json
from dolfinx_klshell.io.text import open_bytes, unicode_encoding

_GEOMETRY_SUFFIXES = (".json", ".igs", ".iges", ".3dm", ".xml", ".stp", ".step", ".stl", ".obj", ".ply")

comm = MPI.COMM_WORLD


def describe(path: Path, options: Mapping[str, Any], as_json: bool, picture: Path | None) -> int:
    """`klshell inspect`. `options` are the arguments of the file's reader."""
    kind = on_root(comm, lambda: _kind(path))
    reader: Any = {"geometry": cad.read_surface, "measurement": read_measurement}.get(kind, lambda: None)
    unusable = [name for name in options if name not in inspect.signature(reader).parameters]
    for name in unusable + ["draw"] * (picture is not None and kind == "measurement"):
        raise InputError(
            f"{path} is read as a {kind} file, for which --{name.replace('_', '-')} means nothing."
        )
    if kind == "measurement":
        description = describe_measurement(path, comm=comm, **options)
    elif kind == "geometry":
        description = on_root(comm, lambda: cad.describe_surface(path, **options))
        if picture is not None:
            on_root(comm, lambda: cad.draw_surface(cad.read_surface(path, **options), picture))
    else:
        case = Case(path)
        description = case.describe()
        if picture is not None:
            on_root(comm, lambda: cad.draw_surface(case.surface, picture))
    if as_json:
        terminal.say(to_json(description).rstrip())
    else:
        terminal.show_description(description)
    return 0


def _kind(path: Path) -> str:
    """Whether a file is a case, a geometry or a measurement: by its name, or else by its start."""
    with open_bytes(path, 2**63) as file:
        head = file.read(4096)
    encoding, start = unicode_encoding(head)
    text, suffix = head[start:].decode(encoding, "replace"), path.suffix.lower()
    if suffix == ".toml" or "[geometry]" in text:
        return "case"
    is_cad = text.lstrip().startswith(("{", "<", "ISO-10303", "3D Geometry File")) or is_iges(text)
    return "geometry" if is_cad or suffix in _GEOMETRY_SUFFIXES else "measurement"
