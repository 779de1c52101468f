"""The JSON format of NURBS-Python (geomdl): Cartesian control points, v fastest.

A trimming curve removes what it encloses, or keeps it if it is "reversed". The names of edges and the version
are keys of ours, which geomdl passes over.
"""

import json
from functools import partial
from typing import Any

import numpy as np
import shapely

from ..._errors import InputError
from ...geometry import Patch, Surface, Trim, splines
from ...geometry.cloud import place
from ...geometry.trim import SQUARE, check_name, simple_polygon, snapped
from .model import Face, Model, flattened_curve, listed_patch, numbers

VERSION = 1


def read(text: str) -> Model:
    """The surfaces in a geomdl document."""
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"This is not valid JSON: {error}. Export it again.") from None
    shape = _entry(document, "shape")
    if document.get("klshell_format", VERSION) != VERSION:
        raise InputError(
            f"It has format {document['klshell_format']!r}, and this version of dolfinx-klshell reads format "
            f"{VERSION}. Update it."
        )
    kind, data = _entry(shape, "type"), _entry(shape, "data")
    if kind != "surface":
        raise InputError(f'It holds no NURBS surface: shape.type is {kind!r}, and must be "surface".')
    entries = data if isinstance(data, list) else [data]
    faces = [Face(f"shape.data[{k}]", partial(_patch, entry)) for k, entry in enumerate(entries)]
    return Model("geomdl", None, faces)


def written(surface: Surface) -> str:
    """A geomdl document that holds the patches of a surface."""
    data = []
    for patch in surface.patches:
        entry: dict[str, Any] = {"type": "spline", "rational": True, "dimension": 3}
        for d, name in enumerate("uv"):
            entry[f"degree_{name}"] = patch.degree[d]
            entry[f"knotvector_{name}"] = patch.knots[d].tolist()
            entry[f"size_{name}"] = patch.weights.shape[d]
        net = {"points": patch.points.reshape(-1, 3).tolist(), "weights": patch.weights.ravel().tolist()}
        data.append(entry | {"control_points": net} | ({"trims": _trims(patch.trim)} if patch.trim else {}))
    shape = {"type": "surface", "count": len(data), "data": data}
    return json.dumps({"klshell_format": VERSION, "shape": shape}) + "\n"


def _trims(trim: Trim) -> dict[str, Any]:
    loops = [
        {
            "type": "freeform",
            "dimension": 2,
            "points": shapely.get_coordinates(ring).tolist(),
            "reversed": ring.is_ccw,
        }
        for ring in shapely.get_rings(shapely.get_parts(trim.region))
    ]
    edges = [{"name": name, "points": uv.tolist()} for name, uv in trim.labels if name is not None]
    return {"count": len(loops), "data": loops, "edges": edges}


def _entry(table: Any, key: str) -> Any:
    if not isinstance(table, dict) or key not in table:
        raise InputError(f'The key "{key}" is missing. Write the file with geomdl.exchange.export_json.')
    return table[key]


def _patch(entry: Any) -> Patch:
    net = _entry(entry, "control_points")
    knots, degrees = [], []
    for name in "uv":
        knots.append(numbers(_entry(entry, f"knotvector_{name}"), f"knotvector_{name}"))
        degree, size = (
            numbers(_entry(entry, f"{key}_{name}"), f"{key}_{name}") for key in ("degree", "size")
        )
        if degree.ndim or size.ndim or not float(degree).is_integer() or knots[-1].size != size + degree + 1:
            raise InputError(f"knotvector_{name} must have size_{name} + degree_{name} + 1 entries.")
        degrees.append(int(degree))
    points = numbers(_entry(net, "points"), "points")
    weights = None if net.get("weights") is None else numbers(net["weights"], "weights")
    patch = listed_patch(knots, degrees, points, weights, u_fastest=False)
    trims = entry.get("trims")
    if not (trims.get("data") if isinstance(trims, dict) else trims):
        return patch
    try:
        return patch.trimmed(
            _trim(trims, np.array([k[[p, -p - 1]] for k, p in zip(knots, degrees, strict=True)]))
        )
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, IndexError, AttributeError):
        raise InputError("It is trimmed, but its trims are no curves as geomdl writes them.") from None


def _trim(trims: dict[str, Any], ranges: np.ndarray) -> Trim:
    loops = []
    for k, loop in enumerate(trims["data"]):
        pieces = [
            _curve(piece, ranges) for piece in (loop["data"] if loop["type"] == "container" else [loop])
        ]
        for before, piece in zip(pieces[-1:] + pieces[:-1], pieces, strict=True):
            if np.abs(before[-1] - piece[0]).max() > 1e-4:
                raise InputError(
                    f"The loop trims.data[{k}] is open at (u, v) = {place(before[-1])}. Close it."
                )
        uv = np.vstack([*(piece[:-1] for piece in pieces), pieces[0][:1]])
        loops.append((simple_polygon(uv, f"trims.data[{k}]", "(u, v)"), bool(loop.get("reversed")), uv))
    region = shapely.Polygon() if any(keeps for _, keeps, _ in loops) else SQUARE
    for polygon, keeps, _ in sorted(loops, key=lambda loop: -loop[0].area):
        region = region.union(polygon) if keeps else region.difference(polygon)
    holes = [uv for _, keeps, uv in loops if not keeps]
    labels: list[Any] = [(f"hole{k}", uv) for k, uv in enumerate(holes, start=1)]
    if "edges" in trims:
        labels = [(edge["name"], numbers(edge["points"], "points").reshape(-1, 2)) for edge in trims["edges"]]
    for name, _ in labels:
        check_name(name)
    return Trim.of(region, labels)


def _curve(entry: dict[str, Any], ranges: np.ndarray) -> np.ndarray:
    """A trimming curve as a polyline in the unit square."""
    is_spline = entry["type"] == "spline"
    points = numbers((entry["control_points"] if is_spline else entry)["points"], "points")[:, :2]
    points = (points - ranges[:, 0]) / np.ptp(ranges, axis=1)
    if not np.isfinite(points).all():
        raise ValueError
    if not is_spline:
        return snapped(points)
    knots, p = numbers(entry["knotvector"], "knotvector"), entry["degree"]
    weights = numbers(entry["control_points"].get("weights", np.ones(len(points))), "weights")[:, None]
    if len(knots) != len(points) + p + 1 or not (np.diff(knots) >= 0).all() or not (weights > 0).all():
        raise ValueError

    def curve(t: np.ndarray) -> np.ndarray:
        x = splines.evaluate(knots, np.hstack([points * weights, weights]), t)
        return x[:, :2] / x[:, 2:]

    return snapped(flattened_curve(curve, splines.divided(np.unique(knots[p:-p]), 4)))
