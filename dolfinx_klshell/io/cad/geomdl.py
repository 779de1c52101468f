"""The JSON format of NURBS-Python (geomdl): Cartesian control points, v fastest."""

import json
from functools import partial
from typing import Any

from ..._errors import InputError
from ...geometry import Patch, Surface
from .model import TRIMMED, Face, Model, listed_patch, numbers


def read(text: str) -> Model:
    """The surfaces in a geomdl document."""
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"This is not valid JSON: {error}. Export it again.") from None
    shape = _entry(document, "shape")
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
        data.append(entry | {"control_points": net})
    return json.dumps({"shape": {"type": "surface", "count": len(data), "data": data}}) + "\n"


def _entry(table: Any, key: str) -> Any:
    if not isinstance(table, dict) or key not in table:
        raise InputError(f'The key "{key}" is missing. Write the file with geomdl.exchange.export_json.')
    return table[key]


def _patch(entry: Any) -> Patch:
    net = _entry(entry, "control_points")
    trims = entry.get("trims")
    if trims.get("data") if isinstance(trims, dict) else trims:
        raise InputError(TRIMMED)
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
    return listed_patch(knots, degrees, points, weights, u_fastest=False)
