"""What the commands do. Each is collective, and returns the exit status."""

import inspect
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mpi4py import MPI

from dolfinx_klshell import virtual
from dolfinx_klshell._errors import InputError
from dolfinx_klshell._parallel import on_root
from dolfinx_klshell.inverse.result import Identification
from dolfinx_klshell.io import cad, demo, terminal
from dolfinx_klshell.io.cad.iges_records import is_iges
from dolfinx_klshell.io.case import Case
from dolfinx_klshell.io.dic import describe_measurement, read_measurement
from dolfinx_klshell.io.results.folder import check_folder
from dolfinx_klshell.io.results.material import check_names
from dolfinx_klshell.io.results.summary import Forward, to_json
from dolfinx_klshell.io.results.write import REPORT, file_names, write_run
from dolfinx_klshell.io.text import open_bytes, unicode_encoding

CHECKPOINT = "klshell-checkpoint.json"
_GEOMETRY_SUFFIXES = (".json", ".igs", ".iges", ".3dm", ".xml", ".stp", ".step", ".stl", ".obj", ".ply")

comm = MPI.COMM_WORLD


def solve(path: Path, out: Path | None, command: str) -> int:
    case, folder = Case(path), out or _default_folder(path, "solve")
    on_root(comm, lambda: check_folder(folder, file_names(len(case.problems), None), case.origin.files))
    return _write(case, case.solve(), folder, command)


def identify(path: Path, out: Path | None, resume: bool, command: str) -> int:
    case, folder = Case(path), out or _default_folder(path, "identify")
    return _write(case, _identified(case, folder, resume), folder, command)


def run_demo(name: str, out: Path | None, resume: bool, command: str) -> int:
    folder = out or Path(f"klshell-demo-{name}")
    path = demo.write_case(name, folder, comm)
    terminal.say(f"The case is {path}. Change it, and run: klshell identify {path}")
    case = Case(path)
    result = _identified(case, folder, resume)
    status = _write(case, result, folder, command)
    for parameter, truth in demo.STUDIES[name].truth.items():
        largest, mean = virtual.errors(result.parameters[parameter], truth)
        terminal.say(
            f"Error of {parameter} against the truth: {100 * mean:.2f} % mean, {100 * largest:.2f} % max"
        )
    return status


def _default_folder(case: Path, command: str) -> Path:
    """In the current folder, since the case's may be read-only."""
    return Path(f"klshell-{command}-{case.resolve().parent.name if case.stem == 'case' else case.stem}")


def _identified(case: Case, folder: Path, resume: bool) -> Identification:
    names, checkpoint = [str(unknown.name) for unknown in case.unknowns], folder / CHECKPOINT
    check_names(names)
    on_root(comm, lambda: check_folder(folder, file_names(len(case.problems), names), case.origin.files))
    if resume and not on_root(comm, checkpoint.exists):
        terminal.say(f"There is no checkpoint in {folder}, so the run starts from the beginning.")
    return case.identify(checkpoint, resume)


def _write(case: Case, result: Identification | Forward, folder: Path, command: str) -> int:
    origin = case.origin
    origin.command = command
    summary = write_run(result, folder, case.probes, origin)
    terminal.show_summary(summary)
    terminal.say(f"The results are in {folder}" + f": open {folder / REPORT}" * (REPORT in summary["files"]))
    return 0 if result.converged else 1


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
