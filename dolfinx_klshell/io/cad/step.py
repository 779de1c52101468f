"""STEP files, through the kernel."""

import re
from collections import Counter
from typing import Any

from ..._errors import InputError
from .brep import face_of
from .kernel import kernel, load, parts, refuse_failures, require_whole
from .model import UNITS, Model


def read(text: str) -> Model:
    """The faces of all solids and shells, each in its place in the assembly."""
    bare = re.sub(r"'[^']*'|/\*.*?\*/", "", text, flags=re.DOTALL)
    if "END-ISO-10303" not in bare:
        raise InputError("This STEP file is damaged or cut short. Export it again.")
    # The kernel would pass over what is missing, or crash at it.
    if missing := set(re.findall(r"#\d+", bare)) - set(re.findall(r";\s*(#\d+)\s*=", bare)):
        raise InputError(f"It refers to entity {min(missing)}, which does not exist. Export it again.")
    with kernel("Reading STEP") as occ:
        reader = occ.STEPControl.STEPControl_Reader()
        load(reader, text.lstrip().encode())
        refuse_failures(reader, reader.WS().ModelCheckList(True), ("StepGeom", "StepShape"))
        units = _units(occ, reader)
        reader.TransferRoots()
        require_whole(reader)
        shapes = parts(reader.OneShape(), "Face") if reader.NbShapes() else []
        kinds = [occ.BRepAdaptor.BRepAdaptor_Surface(shape).GetType().name for shape in shapes]
    scale = UNITS["mm"] / UNITS[units or "mm"]  # the kernel has converted to millimetres
    faces = [
        face_of(kind.removeprefix("GeomAbs_"), shape, scale)
        for kind, shape in zip(kinds, shapes, strict=True)
    ]
    uses = Counter(re.findall(r"#\d+", bare))
    listed = sum(
        uses[name] > 1 for name in re.findall(r"(#\d+)\s*=\s*(?:ADVANCED_FACE|FACE_SURFACE)\b", bare)
    )
    if len(faces) < listed:
        raise InputError(
            f"Only {len(faces)} of its {listed} faces can be read. Repair the model in its CAD program, and "
            "export it again."
        )
    return Model("step", units, faces, scale)


def _units(occ: Any, reader: Any) -> str | None:
    """The file's unit of length. Where it has several, or an unusual one, millimetres."""
    names = [occ.collections.Sequence_TCollection_AsciiString() for _ in range(3)]
    reader.FileUnits(*names)
    words = {name.ToCString().lower() for name in names[0]}
    spellings = {"metre": "m", "centimetre": "cm", "micrometre": "um", "inch": "inch", "foot": "ft"}
    if len(words) != 1:
        return "mm" if words else None
    return spellings.get(words.pop().replace("meter", "metre"), "mm")
