"""Tell apart the files of an experiment, as a laboratory leaves them in one folder. Not collective."""

import glob
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from itertools import takewhile
from pathlib import Path
from typing import Any

from mpi4py import MPI

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.io.dic.export import Export
from dolfinx_klshell.io.dic.header import Header
from dolfinx_klshell.io.dic.layout import without_numbers
from dolfinx_klshell.io.dic.options import Options
from dolfinx_klshell.io.dic.plan import Plan
from dolfinx_klshell.io.dic.series.frames import in_order, is_pattern, matches, named_files
from dolfinx_klshell.io.dic.series.log import Log
from dolfinx_klshell.io.dic.series.settings import MATCHING


@dataclass
class Sorted:
    """What the files are.

    Attributes:
        frames: Those of the stages, in order.
        keys: Those of `loads`, `frame_times` and `reference` that other files fill.
        notes: Why the rest is left aside.
    """

    frames: list[Path] = field(default_factory=list)
    keys: dict[str, Path] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def expanded(paths: Sequence[Path]) -> list[Path]:
    """The files that names, patterns and folders stand for."""
    found = []
    for path in paths:
        if path.is_dir():
            found += sorted(
                item for item in path.iterdir() if item.is_file() and not item.name.startswith(".")
            )
        else:
            found += matches(path) if is_pattern(path) else [path]
    return list(dict.fromkeys(found))


def sort_files(paths: Sequence[Path], options: Mapping[str, Any]) -> Sorted:
    """Files whose names differ only in numbers are taken to be of one kind. `options` may settle some."""
    settled = [
        options[key] for key in ("loads", "frame_times", "frame_travel", "reference") if key in options
    ]
    groups: dict[str, list[Path]] = {}
    for path in paths:
        if path not in settled:
            groups.setdefault(f"{path.parent}/{without_numbers(path.name)}", []).append(path)
    found, errors = Sorted(), []
    kinds: dict[str, list[list[Path]]] = {"whole": [], "moves": [], "points": []}
    logs: list[Log] = []
    for group in groups.values():
        try:
            kinds[_kind(group[-1], options)].append(group)
        except InputError as error:
            if log := as_log(group[0], options):
                logs.append(log)
            else:
                errors.append(error)
                found.notes.append(f"Left aside: {error}")

    stages = kinds["whole"] or kinds["moves"] or kinds["points"]
    # A table that names the frames is surest. One that has only their times serves a log in time.
    loads = sorted((log for log in logs if _has_load(log)), key=lambda log: log.files is None)
    if loads and "loads" not in options:
        found.keys["loads"] = loads[0].path
        stamps = [log for log in logs if log.files and log.time and not loads[0].files]
        if stamps and not options.keys() & {*MATCHING}:
            found.keys["frame_times"] = stamps[0].path
    if stages:
        largest = max(stages, key=len)
        # The nodes, or an unloaded stage that is named apart from the others.
        apart = [group[0] for group in kinds["points"] if len(group) == 1]
        if apart and stages is not kinds["whole"] and (stages is kinds["moves"] or len(largest) > 1):
            found.keys["reference"] = apart[0]
        found.frames = in_order(largest if len(largest) > 1 else [group[0] for group in stages], largest[0])
    elif loads and loads[0].files:
        found.frames = named_files(loads[0].path, loads[0].files)
    else:
        raise (
            errors[0]
            if errors
            else InputError(f"{paths[0]}: no displacement field is among the files; add them")
        )
    others = [log.path for log in logs] + [group[0] for kind in kinds.values() for group in kind]
    found.notes += [
        f"Left aside: {path}" for path in others if path not in (*found.frames, *found.keys.values())
    ]
    return found


def as_log(path: Path, options: Mapping[str, Any]) -> Log | None:
    """The file as a table of loads or of images, if it is one."""
    try:
        log = Log(path, options.get("log_columns"), options.get("decimal"))
        return log if _has_load(log) or log.files else None
    except InputError:
        return None


def as_pattern(paths: Sequence[Path]) -> Path | None:
    """A pattern that matches just these files, in this order."""
    names = [path.name for path in paths]
    head = re.sub("[0-9]+$", "", _common_start(names))
    tail = re.sub("^[0-9]+", "", _common_start([name[::-1] for name in names])[::-1])
    for middle in ("*", "[0-9]*"):
        pattern = paths[0].with_name(glob.escape(head) + middle + glob.escape(tail))
        try:
            if matches(pattern) == list(paths):
                return pattern
        except InputError:
            continue
    return None


def _common_start(texts: Sequence[str]) -> str:
    return "".join(
        signs[0] for signs in takewhile(lambda signs: len({*signs}) == 1, zip(*texts, strict=False))
    )


def _has_load(log: Log) -> bool:
    try:
        return log.load is not None
    except InputError:  # it has several
        return True


def _kind(path: Path, options: Mapping[str, Any]) -> str:
    own = Options(**{key.name: options[key.name] for key in fields(Options) if key.name in options})
    export = Export(path, MPI.COMM_SELF, own)
    header = Header(export.table(export.frames[0]), export.program)
    try:
        plan = Plan(header, own, None, as_reference=False)
    except InputError:
        plan = Plan(header, Options(), None, as_reference=True)
        if "x" in plan.roles:
            raise
    if "x" not in plan.roles:
        if "id" not in plan.roles and as_log(path, options):
            raise InputError(f"{path} is a log")
        return "moves"
    return "whole" if plan.axes else "points"
