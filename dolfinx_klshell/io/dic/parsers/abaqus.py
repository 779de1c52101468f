"""Abaqus: reports of field output, their CSV form, and the nodes of an input file."""

import re
from functools import partial
from pathlib import Path

import numpy as np

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.io.dic.arrays import Arrays
from dolfinx_klshell.io.dic.parsers.contents import Contents, numbered, numbers
from dolfinx_klshell.io.text import read_text

_INCREMENT = re.compile(r"Increment\s+([0-9]{1,9})", re.IGNORECASE)
_ROW = re.compile(r"\s*[0-9]+\s")
_SUMMARY = re.compile(r"\s*(?:minimum|maximum|total)\b", re.IGNORECASE)

#: The line of the names, the names, and the lines of the rows.
_Block = tuple[int, list[str], list[int]]


def parse_report(path: Path) -> Contents:
    """A report has a block for each frame and part, and perhaps for each variable."""
    lines = read_text(path).split("\n")
    frames: dict[tuple[str, str], dict[str, list[_Block]]] = {}
    heading = {"step": "", "frame": "", "field output reported": ""}
    rows: list[int] | None = None
    for index, line in enumerate(lines):
        if found := re.match(r"\s*(step|frame|field output reported)\b(.*)", line, re.IGNORECASE):
            heading[found[1].lower()], rows = found[2].strip(), None
        elif re.match(r"\s*(?:element|node)\s.*\w\.\w", line, re.IGNORECASE):
            names, rows = re.sub(r"(?i)\b(node|element) label", r"\1", line).split(), []
            step, frame, part = heading.values()
            frames.setdefault((step, frame), {}).setdefault(part, []).append((index, names, rows))
        elif _SUMMARY.match(line):
            rows = None
        elif rows is not None and _ROW.match(line):
            rows.append(index)
    if not frames:
        raise InputError(f"{path} is an Abaqus report with no values at nodes; report U at Unique Nodal")
    stages = [partial(_frame, path, lines, parts) for parts in frames.values()]
    return Contents(dict(zip(_increments([frame for _, frame in frames]), stages, strict=True)), "abaqus")


def _frame(path: Path, lines: list[str], parts: dict[str, list[_Block]]) -> Arrays:
    tables = []
    for blocks in parts.values():
        columns: Arrays = {}
        for block in blocks:
            new = _block(path, lines, *block)
            if "Node" not in new or "Element" in new:
                continue
            if not np.array_equal(columns.get("Node", new["Node"]), new["Node"]):
                raise InputError(
                    f"{path}, line {block[0] + 1}: the nodes differ from those of the table above"
                )
            columns |= new
        tables += [columns] * bool(columns)
    if not tables:
        raise InputError(f"{path} is an Abaqus report of values in elements; report U at Unique Nodal")
    shared = [name for name in tables[0] if all(name in table for table in tables)]
    return {name: np.concatenate([table[name] for table in tables]) for name in shared}


def _block(path: Path, lines: list[str], start: int, names: list[str], rows: list[int]) -> Arrays:
    words = []
    for index in rows:
        if len(cells := lines[index].split()) != len(names):
            raise InputError(
                f"{path}, line {index + 1} has {len(cells)} cells, but the table has {len(names)} columns; "
                "the line is damaged or cut short: correct or remove it"
            )
        words += cells
    values = numbers(words, f"{path}, below line {start + 1}").reshape(-1, len(names))
    return {name if "." in name else name.title(): values[:, c] for c, name in enumerate(names)}


def parse_csv(path: Path) -> Contents:
    """Each row names its frame, and frames that were appended repeat the header."""
    lines = read_text(path).split("\n")
    frames: dict[str, list[int]] = {}
    for index, line in enumerate(lines):
        if found := _INCREMENT.search(line):
            frames.setdefault(line[: found.end()].strip(' "').lower(), []).append(index)
    if len(frames) < 2:
        return Contents({1: lambda: "\n".join(lines)}, "abaqus")
    header = next(index for index, line in enumerate(lines) if re.search(r"(?i)ODB\W+Name", line))

    def text(rows: list[int]) -> str:
        kept = {header, *rows}  # the others stay as empty lines, for the sake of messages
        return "\n".join(line if index in kept else "" for index, line in enumerate(lines)) + "\n"

    stages = [partial(text, rows) for rows in frames.values()]
    return Contents(dict(zip(_increments([*frames]), stages, strict=True)), "abaqus")


def parse_input(path: Path) -> Contents:
    """The nodes of an input file, as the `reference` of a report that has no coordinates."""
    text = re.sub(r"(?m)^\*\*.*\n", "", read_text(path))
    if re.search(r"(?im)^\*instance.*\n\s*[-+.0-9]", text):
        raise InputError(f"{path} moves a part in its assembly; request COORD in the report instead")
    blocks = re.findall(r"(?im)^\*node *(?:,.*)?\n([^*]*)", text)
    return Contents({1: lambda: "id,x,y,z\n" + "".join(map(_with_z, "".join(blocks).split("\n")))}, "abaqus")


def _with_z(line: str) -> str:
    return ",".join([*line.strip(" ,").split(","), "0"][:4]) + "\n" if line.strip() else ""


def _increments(titles: list[str]) -> list[int]:
    return numbered([int(found[1]) if (found := _INCREMENT.search(title)) else None for title in titles])
