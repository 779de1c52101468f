"""Tecplot's text files, as DaVis and many codes write them. Each zone is a stage."""

import math
import re
from functools import partial
from pathlib import Path

import numpy as np

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.io.dic.arrays import Arrays
from dolfinx_klshell.io.dic.parsers.contents import Contents, numbers
from dolfinx_klshell.io.text import read_text

_DATA = re.compile(r"(?im)^[ \t]*(?:[-+]?[.,]?[0-9]|[-+]?nan\b)")
_RECORD = re.compile(r"(?im)^[ \t]*(?:TITLE|FILETYPE|TEXT|GEOMETRY|\w*AUXDATA)\b")


def parse(path: Path) -> Contents:
    text = re.sub(r"(?m)^[ \t]*#.*", "", read_text(path))
    head, *zones = re.split(r"(?im)^[ \t]*ZONE\b", text)
    listed = re.split(r"(?i)\bVARIABLES\s*=", head)[-1]
    if data := _DATA.search(listed):  # the first zone needs no record
        listed, zones = listed[: data.start()], ["\n" + listed[data.start() :], *zones]
    found = re.findall(r"\"([^\"]*)\"|'([^']*)'|([^\s,;\"']+)", _RECORD.split(listed)[0])
    names = ["".join(forms).strip() for forms in found]
    if not names or not zones or len(set(names)) < len(names):
        raise InputError(
            f"{path} is a Tecplot file that needs distinct VARIABLES and a ZONE; export it again"
        )

    # Zones of one solution time are parts of one stage.
    stages: dict[str | int, list[int]] = {}
    for index, zone in enumerate(zones):
        stages.setdefault(_setting(zone[:2000], "SOLUTIONTIME") or index, []).append(index)
    loaders = [partial(_stage, path, names, zones, indices) for indices in stages.values()]
    return Contents(dict(enumerate(loaders, 1)), "tecplot")


def _stage(path: Path, names: list[str], zones: list[str], indices: list[int]) -> Arrays:
    values = np.concatenate([_zone(f"{path}, zone {k + 1}", len(names), zones[k]) for k in indices])
    return dict(zip(names, values.T, strict=True))


def _zone(where: str, width: int, text: str) -> np.ndarray:
    """The values at the nodes, (n, width)."""
    if (data := _DATA.search(text)) is None:
        raise InputError(f"{where} holds no numbers; export it again")
    head, body = re.sub(r'"[^"]*"', "", text[: data.start()]), _RECORD.split(text[data.start() :])[0]
    if found := re.search(r"(?i)CELLCENTERED|VARSHARELIST|PASSIVEVARLIST", head):
        raise InputError(f"{where} uses {found[0]}; export every variable at the nodes, without sharing")
    words = _words(body, width)
    nodes = _setting(head, "N|NODES")
    sizes = [nodes] if nodes else [size for key in "IJK" if (size := _setting(head, key))]
    if not all(re.fullmatch("[0-9]{1,12}", size) for size in sizes):
        raise InputError(f"{where}: its size is no whole number; export it again")
    count = math.prod(map(int, sizes)) if sizes else len(words) // width
    # The elements of a mesh follow its nodes.
    if len(words) < count * width or (len(words) > count * width and not nodes):
        raise InputError(
            f"{where} has {len(words)} numbers, but {count} points of {width} variables need "
            f"{count * width}; the file is damaged or cut short: export it again"
        )
    values = numbers(words[: count * width], where)
    packing = _setting(head, "F|DATAPACKING")
    by_point = len(_words(body.partition("\n")[0], width)) == width
    if packing.upper().endswith("BLOCK") or not (packing or by_point):
        return values.reshape(width, count).T
    return values.reshape(count, width)


def _words(body: str, width: int) -> list[str]:
    """Commas separate numbers, unless blanks already split the first line into one for each variable."""
    first = body.partition("\n")[0].replace(";", " ").split()
    decimal_commas = len(first) == width > 1 and "." not in body
    return re.sub(r";|,(?![0-9])" if decimal_commas else "[;,]", " ", body).split()


def _setting(head: str, key: str) -> str:
    found = re.search(rf"(?i)\b(?:{key})\s*=\s*([^\s,;]+(?:(?<=[0-9]),[0-9]+)?)", head)
    return found[1] if found else ""
