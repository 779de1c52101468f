"""`klshell init`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

from dolfinx_klshell._errors import InputError
from dolfinx_klshell._files import replacing
from dolfinx_klshell._parallel import on_root
from dolfinx_klshell.io import terminal
from dolfinx_klshell.io.commands.inspection import kind_of
from dolfinx_klshell.io.dic.sorting import expanded, sort_files
from dolfinx_klshell.io.draft import draft_case
from dolfinx_klshell.io.draft.text import OPEN


def initialize(paths: Sequence[Path], options: Mapping[str, Any], out: Path) -> int:
    """Write a case from the exports of an experiment. `options` are keys of `[[measurement]]`."""
    for line in on_root(MPI.COMM_WORLD, lambda: _write(paths, options, out)):
        terminal.say(line)
    return 0


def _write(paths: Sequence[Path], options: Mapping[str, Any], out: Path) -> list[str]:
    out = out / "case.toml" if out.is_dir() or not out.suffix else out
    if out.exists():
        raise InputError(f"{out} exists already, and is left as it is. Name another with --out.")
    kinds = {path: kind_of(path, options) for path in expanded(paths)}
    geometries = [path for path, kind in kinds.items() if kind == "geometry" and path.suffix != ".json"]
    geometries = geometries or [path for path in paths if kinds.get(path) == "geometry"]
    if len(geometries) > 1:
        raise InputError(f"{geometries[0]} and {geometries[1]} are both geometries. Name one.")
    if not (exports := [path for path, kind in kinds.items() if kind == "measurement"]):
        raise InputError(f"{paths[0]}: no measurement is among the files. Name the exports, and their log.")
    files = sort_files(exports, options)
    text = draft_case(files, geometries[0] if geometries else None, options, out.parent)
    with replacing(out) as file:
        file.write(text.encode(errors="replace"))
    lines = enumerate(text.split("\n"), 1)
    marked = [f"  line {n}: {line}" for n, line in lines if f'"{OPEN}"' in line and not line.startswith("#")]
    return [*files.notes, f"Wrote {out}. Fill in:", *marked, f"Then run: klshell identify {out}"]
