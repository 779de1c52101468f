"""Closed curves from a DXF drawing, through ezdxf."""

import io
import logging
import re
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike

from ..._errors import InputError
from ...geometry import Trim, rectangle
from ...geometry.cloud import components, place
from ..text import MAX_TEXT_BYTES, open_bytes, read_text
from .model import CHORD_ERROR, Face, Model, located, scale_between

_CLOSING = 1e-4  # of the diagonal: ends so near to each other meet
_CURVES = ("LINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE", "LWPOLYLINE", "POLYLINE")
_UNITS = {
    1: "inch",
    2: "ft",
    3: "mile",
    4: "mm",
    5: "cm",
    6: "m",
    7: "km",
    9: "mil",
    12: "nm",
    13: "um",
    14: "dm",
}
_BINARY = b"AutoCAD Binary DXF"


@dataclass(frozen=True)
class Drawing:
    """An outline and its holes, the largest first, each as points (n, 2); and their unit, if one is named."""

    outline: np.ndarray
    holes: list[np.ndarray]
    units: str | None

    def placed(
        self, units: str | None = None, angle: float = 0.0, translation: ArrayLike = (0.0, 0.0)
    ) -> "Drawing":
        """The drawing in other units, then turned about its origin by degrees, then moved."""
        c, s = scale_between(self.units, units) * np.array(
            [np.cos(np.radians(angle)), np.sin(np.radians(angle))]
        )
        outline, *holes = (x @ [[c, s], [-s, c]] + translation for x in (self.outline, *self.holes))
        return Drawing(outline, holes, units or self.units)


def is_dxf(head: bytes) -> bool:
    """Whether a file begins as DXF does."""
    words = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe").split()
    return (
        head.startswith(_BINARY)
        or words[:2] == [b"0", b"SECTION"]
        or (words[:1] == [b"999"] and b"SECTION" in words)
    )


def read_drawing(path: str | PathLike[str], layer: str | None = None) -> Drawing:
    """The one part in a drawing, seen along z. Texts, dimensions, hatches and dashed lines are left out."""
    document = _document(path)
    with located(path):
        curves = [entity for entity in _exploded(document.modelspace()) if _is_edge(entity, document)]
        layers = sorted({entity.dxf.layer for entity in curves})
        chosen = [entity for entity in curves if layer is None or entity.dxf.layer.lower() == layer.lower()]
        if not chosen:
            raise InputError(
                f"The layer {layer!r} has no curves. Choose from: {', '.join(layers)}."
                if curves
                else "The drawing has no curves in its model space."
            )
        hint = f" Or choose a layer: {', '.join(layers)}." if layer is None and len(layers) > 1 else ""
        try:
            outline, *holes = _nested(_loops(_polylines(chosen)))
        except InputError as error:
            raise InputError(f"{error}{hint}") from None
    return Drawing(outline, holes, _UNITS.get(document.units))


def as_model(drawing: Drawing) -> Model:
    """The flat sheet that a drawing shows."""
    low, high = drawing.outline.min(axis=0), drawing.outline.max(axis=0)
    (patch,) = rectangle((low[0], high[0]), (low[1], high[1])).patches
    outer, *holes = ((x - low) / (high - low) for x in (drawing.outline, *drawing.holes))
    return Model("dxf", drawing.units, [Face("the drawing", lambda: patch.trimmed(Trim(outer, holes)))])


def _document(path: str | PathLike[str]) -> Any:
    import ezdxf.filemanagement

    logging.getLogger("ezdxf").setLevel(logging.CRITICAL)
    with open_bytes(path, MAX_TEXT_BYTES) as file:
        text = None if file.read(len(_BINARY)) == _BINARY else re.sub(r"[ \t]+\n", "\n", read_text(path))
    try:
        return (
            ezdxf.filemanagement.readfile(path)
            if text is None
            else ezdxf.filemanagement.read(io.StringIO(text.lstrip()))
        )
    except Exception:  # its parser fails in many ways
        raise InputError(f"{path}: This DXF file is damaged or cut short. Export it again.") from None


def _exploded(entities: Any, depth: int = 0) -> list[Any]:
    """The entities, with those of blocks in their places."""
    if depth > 20:
        raise InputError("A block contains itself. Explode the blocks.")
    found = []
    for entity in entities:
        if entity.dxftype() != "INSERT":
            found.append(entity)
            continue
        for insert in entity.multi_insert() if entity.mcount > 1 else [entity]:
            inner = _exploded(insert.virtual_entities(), depth + 1) if insert.block() is not None else []
            for part in inner:  # on layer 0, they belong to the layer of the block
                part.dxf.layer = insert.dxf.layer if part.dxf.layer == "0" else part.dxf.layer
            found += inner
    return found


def _is_edge(entity: Any, document: Any) -> bool:
    """Whether an entity is a visible, solid curve."""
    if entity.dxftype() not in _CURVES or entity.dxf.invisible:
        return False
    style = entity.dxf.linetype
    if entity.dxf.layer in document.layers:
        layer = document.layers.get(entity.dxf.layer)
        if layer.is_off() or layer.is_frozen():
            return False
        style = layer.dxf.linetype if style.upper() == "BYLAYER" else style
    return not any(word in style.upper() for word in ("CENTER", "DASH", "HIDDEN", "PHANTOM", "DOT"))


def _polylines(entities: list[Any]) -> list[np.ndarray]:
    """Points (n, 2) along each curve."""
    from ezdxf import bbox

    try:
        error = CHORD_ERROR * bbox.extents(entities, fast=True).size.magnitude or 1.0
        parts = [p for e in entities for p in (e.virtual_entities() if "POLYLINE" in e.dxftype() else [e])]
        lines = [[p.dxf.start, p.dxf.end] if p.dxftype() == "LINE" else p.flattening(error) for p in parts]
        return [np.array(points)[:, :2] for line in lines if len(points := [tuple(x) for x in line]) > 1]
    except Exception:
        raise InputError("One of its curves is damaged, or is a mesh. Export it again.") from None


def _loops(lines: list[np.ndarray]) -> list[np.ndarray]:
    """Chain polylines end to end."""
    from scipy.spatial import KDTree

    reach = _CLOSING * np.linalg.norm(np.ptp(np.vstack(lines), axis=0))
    ends = np.array([line[[0, -1]] for line in lines]).reshape(-1, 2)
    nodes = components(len(ends), KDTree(ends).query_pairs(reach, output_type="ndarray")).reshape(-1, 2)
    at: dict[int, list[int]] = {}
    for k, (line, (a, b)) in enumerate(zip(lines, nodes.tolist(), strict=True)):
        is_repeated = any(
            {*nodes[j]} == {a, b} and np.abs(_centre(lines[j]) - _centre(line)).max() < reach
            for j in at.get(a, [])
        )
        if np.ptp(line, axis=0).max() > reach and not is_repeated:
            at.setdefault(a, []).append(k)
            at.setdefault(b, []).append(k)
    for node, meeting in at.items():
        if len(meeting) != 2:
            where = place(ends[np.flatnonzero(nodes.ravel() == node)[0]])
            fault = "is open" if len(meeting) == 1 else "branches"
            raise InputError(f"The outline {fault} at {where}. Close gaps, and remove helper lines.")
    loops, left = [], {k for meeting in at.values() for k in meeting}
    while left:
        k, chain = min(left), []
        node = nodes[k, 0]
        while k in left:
            left.remove(k)
            forward = nodes[k, 0] == node
            chain.append(lines[k][:-1] if forward else lines[k][:0:-1])
            node = nodes[k, int(forward)]
            k = sum(at[node]) - k
        loops.append(np.vstack(chain))
    return loops


def _centre(line: np.ndarray) -> np.ndarray:
    return (line.min(axis=0) + line.max(axis=0)) / 2


def _nested(loops: list[np.ndarray]) -> list[np.ndarray]:
    """The loops of one part, the largest first."""
    polygons = sorted((shapely.Polygon(x) for x in loops if len(x) > 2), key=lambda polygon: -polygon.area)
    if not polygons:
        raise InputError("The drawing has no closed curve.")
    for k, polygon in enumerate(polygons):
        if not polygon.is_valid:
            words = shapely.is_valid_reason(polygon).partition("[")[2].rstrip("]").split()
            raise InputError(f"A curve crosses itself at {place(np.array(words, dtype=float))}. Redraw it.")
        where = place(np.array(polygon.exterior.coords[0]))
        if k and not polygons[0].intersects(polygon):
            raise InputError(f"The curve through {where} lies outside the largest one. Keep one part.")
        if any(hole.contains(polygon) for hole in polygons[1:k]):
            raise InputError(
                f"The curve through {where} lies within a hole. Remove it, or the drawing's frame."
            )
    return [np.array(polygon.exterior.coords)[:-1] for polygon in polygons]
