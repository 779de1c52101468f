"""`klshell inspect`."""

import inspect
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from dolfinx_klshell._errors import InputError
from dolfinx_klshell._parallel import on_root
from dolfinx_klshell.geometry.fitting import MAX_FIT_POINTS, fit_surface
from dolfinx_klshell.io import cad, terminal
from dolfinx_klshell.io.cad.iges_records import is_iges
from dolfinx_klshell.io.case import Case
from dolfinx_klshell.io.dic import describe_measurement, read_measurement
from dolfinx_klshell.io.dic.parsers.named import DISPLACEMENT_ARRAY
from dolfinx_klshell.io.dic.series import Series
from dolfinx_klshell.io.dic.series.drawing import draw_loads
from dolfinx_klshell.io.dic.series.log import Log
from dolfinx_klshell.io.dic.series.settings import KEYS
from dolfinx_klshell.io.dic.sorting import as_log, expanded, sort_files
from dolfinx_klshell.io.results.summary import to_json
from dolfinx_klshell.io.text import open_bytes, unicode_encoding
from dolfinx_klshell.io.vtk import VtkFile

_GEOMETRY_SUFFIXES = ".json .igs .iges .3dm .xml .stp .step .dxf .stl .obj .ply .off".split()  # noqa: SIM905

comm = MPI.COMM_WORLD

Description = dict[str, Any]


def describe(paths: Sequence[Path], options: Mapping[str, Any], as_json: bool, picture: Path | None) -> int:
    """`klshell inspect`. `options` are the arguments of the files' reader."""
    files = on_root(comm, lambda: expanded(paths))
    if not files:
        raise InputError(f"{paths[0]} is an empty folder; name a file")
    kind = on_root(comm, lambda: kind_of(files[0], options)) if len(files) == 1 else "measurement"
    if kind == "case":
        _refuse_others(files[0], kind, options, [])
        description = _case(files[0], picture)
    elif kind == "geometry":
        _refuse_others(files[0], kind, options, [*inspect.signature(cad.read_surface).parameters])
        description = on_root(comm, lambda: _geometry(files[0], options, picture))
    else:
        _refuse_others(
            files[0], kind, options, [*inspect.signature(read_measurement).parameters, "loads", *KEYS]
        )
        is_one = len(files) == 1 and "loads" not in options
        description = (_one_file if is_one else _series)(files, options, picture)
    if as_json:
        terminal.say(to_json(description).rstrip())
    else:
        serious = description.get("warnings", [])
        notes = [note for note in description.get("notes", []) if note not in serious]
        terminal.show_description(description | ({"notes": notes} if serious else {}))
    return 0


def kind_of(path: Path, options: Mapping[str, Any]) -> str:
    """Whether a file is a case, a geometry or a measurement: by its name, or else by its start."""
    with open_bytes(path, 2**63) as file:
        head = file.read(4096)
    encoding, start = unicode_encoding(head)
    text, suffix = head[start:].decode(encoding, "replace"), path.suffix.lower()
    if suffix == ".toml" or "[geometry]" in text:
        return "case"
    if "<VTKFile" in text:
        moves = "columns" in options or any(map(DISPLACEMENT_ARRAY.fullmatch, VtkFile(path).names))
        return "measurement" if moves or "tracked" in options else "geometry"
    if "tracked" in options and suffix in (".stl", ".obj", ".ply", ".off"):
        return "measurement"
    is_cad = text.lstrip().startswith(("{", "ISO-10303", "3D Geometry File")) or is_iges(text)
    is_cad = is_cad or (text.lstrip().startswith("<") and suffix not in (".xdmf", ".html", ".xls"))
    return "geometry" if is_cad or suffix in _GEOMETRY_SUFFIXES else "measurement"


def _refuse_others(path: Path, kind: str, options: Mapping[str, Any], usable: Sequence[str]) -> None:
    for name in options:
        if name not in usable:
            raise InputError(
                f"{path} is read as a {kind} file, for which --{name.replace('_', '-')} means nothing."
            )


def _geometry(path: Path, options: Mapping[str, Any], picture: Path | None) -> Description:
    if picture is not None:  # first, since it shows the faces even of a file that is then refused
        cad.draw_file(path, picture, **options)
    return cad.describe_surface(path, **options)


def _case(path: Path, picture: Path | None) -> Description:
    case = Case(path)
    description = case.describe()
    if picture is not None:
        on_root(comm, lambda: case.shape.draw(picture))
        description["pictures"] = [str(picture)]
        if series := [entry.series for entry in case.entries if entry.series]:
            curve = picture.with_stem(f"{picture.stem}-loads")
            on_root(comm, lambda: draw_loads(series, curve))
            description["pictures"].append(str(curve))
    return description


def _one_file(files: Sequence[Path], options: Mapping[str, Any], picture: Path | None) -> Description:
    """A field, or else a table of loads."""
    path, reading = files[0], {name: value for name, value in options.items() if name not in KEYS}
    try:
        description = describe_measurement(path, comm=comm, **reading)
    except InputError:
        log = as_log(path, options)
        if log is None or log.has_positions:
            raise
    else:
        _refuse_others(path, "measurement", options, [*reading])
        if picture is not None:
            points = read_measurement(path, comm=comm, **reading).sample(MAX_FIT_POINTS)[0]
            on_root(comm, lambda: cad.draw_fit(fit_surface(points, trim=True), points, picture))
        return description
    if log.files is not None:
        return _described(Series(path, None, comm, **options), picture)
    if picture is not None:
        on_root(comm, lambda: draw_loads([log], picture))
    return _log(log)


def _log(log: Log) -> Description:
    channels = {"load": log.load, "time": log.time} | {"_".join(p): c for p, c in log.reactions.items()}
    found = {
        role: channel for role, channel in channels.items() if channel and np.isfinite(channel.values).any()
    }
    return {
        "kind": "log",
        "rows": log.rows,
        "columns": {role: channel.name for role, channel in found.items()},
        "extents": {
            role: [float(np.nanmin(c.values)), float(np.nanmax(c.values))] for role, c in found.items()
        },
        "notes": ["Name the frames beside it to see which load each has."],
    }


def _series(files: Sequence[Path], options: Mapping[str, Any], picture: Path | None) -> Description:
    found = on_root(comm, lambda: sort_files(files, options))
    keys = found.keys | dict(options)
    description = _described(
        Series(found.frames, keys.pop("loads", None), comm, needs_loads=False, **keys), picture
    )
    return description | {"notes": description["notes"] + found.notes}


def _described(series: Series, picture: Path | None) -> Description:
    description = series.describe()
    if picture is not None:
        if series.log is None:
            raise InputError(f"{series.place}: --draw shows the load curve; name the log beside the frames.")
        on_root(comm, lambda: draw_loads([series], picture))
    return description
