"""The faces of an IGES file: NURBS surfaces (entity 128), bare or wrapped as trimmed (143, 144)."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ..._errors import InputError
from ...geometry import Patch, Surface, splines
from .iges_records import Entity, parse
from .model import TRIMMED, Face, Model, listed_patch, unit_named

_UNITS = {
    1: "inch",
    2: "mm",
    4: "ft",
    5: "mile",
    6: "m",
    7: "km",
    8: "mil",
    9: "um",
    10: "cm",
    11: "microinch",
}

# For the entities that are built on a surface, the parameter that points to it.
_WRAPPERS = {140: 5, 143: 2, 144: 1, 510: 1}

_OTHER_SURFACES = {
    108: "a plane",
    114: "a parametric spline surface",
    118: "a ruled surface",
    120: "a surface of revolution",
    122: "an extruded surface",
    140: "an offset surface",
    190: "a plane",
    192: "a cylinder",
    194: "a cone",
    196: "a sphere",
    198: "a torus",
    510: "a face of a solid",
}

# A boundary that stays this close to the border of the parameter square cuts nothing off.
BORDER_TOLERANCE = 1e-3

_T = np.linspace(0, 1, 17)


def read(text: str) -> Model:
    """The faces in an IGES file."""
    header, entities = parse(text)
    settings = Entity(0, 0, 0, 0, header + [""] * 16)
    scale, flag = settings.reals(13, 2)
    units = unit_named(settings.fields[15]) if flag in (0, 3) else _UNITS.get(int(flag))
    if flag == 0 and not settings.fields[15]:
        units = "inch"  # the standard's default

    file = _File(entities, scale if scale > 0 else 1.0)
    wrapped = {e.integers(_WRAPPERS[e.type], 1)[0] for e in entities.values() if e.type in _WRAPPERS}
    faces = []
    for entity in entities.values():
        if entity.type == 408:
            raise InputError(f"It places a block ({entity}). Explode blocks and assemblies before export.")
        is_face = entity.type in (128, *_WRAPPERS, *_OTHER_SURFACES) and entity.number not in wrapped
        if is_face and (entity.type, entity.form) != (108, 0):  # unbounded planes only clip views
            faces.append(Face(str(entity), partial(file.face, entity)))
    if faces and not any(entity.type == 128 for entity in entities.values()):
        kinds = sorted({_OTHER_SURFACES[e.type] for e in entities.values() if e.type in _OTHER_SURFACES})
        raise InputError(
            f"It holds no NURBS surface, only {', '.join(kinds) or 'boundaries'} (face 0 is "
            f"{faces[0].place}). Export with all surfaces converted to NURBS (entity 128)."
        )
    return Model("iges", units, faces)


class _File:
    """The entities of a file, and the geometry that they describe together."""

    def __init__(self, entities: dict[int, Entity], scale: float) -> None:
        self._entities, self._scale = entities, scale

    def face(self, entity: Entity) -> Patch:
        """The patch of a face, in its place in the model."""
        wrapped = entity.type in (143, 144)
        surface = self._get(entity.integers(_WRAPPERS[entity.type], 1)[0]) if wrapped else entity
        if surface.type != 128:
            raise InputError(
                f"It is {_OTHER_SURFACES.get(surface.type, surface)}. Export as separate surfaces, all "
                "converted to NURBS (entity 128)."
            )
        patch, ranges = _nurbs_surface(surface)
        patch = Patch(patch.knots, self._placed(surface, patch.points), patch.weights)
        if wrapped:
            for uv in self._boundaries(entity, patch, ranges):
                if (np.abs(np.abs(uv - 0.5).max(axis=1) - 0.5) > BORDER_TOLERANCE).any():
                    raise InputError(TRIMMED)
        points = self._placed(entity, patch.points) if wrapped else patch.points
        return Patch(patch.knots, points / self._scale, patch.weights)

    def _get(self, number: int) -> Entity:
        if number not in self._entities:
            raise InputError(f"It points to entity D{number}, which does not exist. Export the file again.")
        return self._entities[number]

    def _placed(self, entity: Entity, points: np.ndarray) -> np.ndarray:
        """Apply an entity's transformation, and those that the transformation has itself."""
        for _ in range(100):
            if not entity.transform:
                return points
            entity = self._get(entity.transform)
            if entity.type != 124:
                break
            matrix = entity.reals(1, 12).reshape(3, 4)
            points = points @ matrix[:, :3].T + matrix[:, 3]
        raise InputError(f"Its transformation ({entity}) is no matrix, or refers to itself.")

    def _boundaries(self, face: Entity, patch: Patch, ranges: np.ndarray) -> Iterator[np.ndarray]:
        """Points along the curves that bound a face, as (u, v) of its patch."""
        surface = Surface(patch, join=False)
        if face.type == 144:
            _, has_outer, holes = face.integers(1, 3)
            if holes:
                raise InputError(TRIMMED)
            if has_outer:
                loop = self._get(face.integers(4, 1)[0])
                in_parameters, in_space = loop.integers(3, 2)
                if in_parameters:
                    yield (self._curve(in_parameters)[:, :2] - ranges[:, 0]) / np.ptp(ranges, axis=1)
                else:
                    yield surface.project(self._placed(loop, self._curve(in_space)))[0]
            return
        for loop in map(self._get, face.integers(4, face.integers(3, 1)[0])):
            position = 5
            for _ in range(loop.integers(4, 1)[0]):
                in_space, _, others = loop.integers(position, 3)
                yield surface.project(self._placed(loop, self._curve(in_space)))[0]
                position += 3 + max(others, 0)

    def _curve(self, number: int, seen: set[int] | None = None) -> np.ndarray:
        """Points along a curve, shape (n, 3). Each part is visited once, so that loops end."""
        entity, seen = self._get(number), seen or set()
        if number in seen:
            return np.empty((0, 3))
        seen.add(number)
        if entity.type == 102 and len(seen) < 500:
            parts = [self._curve(part, seen) for part in entity.integers(2, entity.integers(1, 1)[0])]
            points = np.vstack([np.empty((0, 3)), *parts])
        elif entity.type == 110:
            points = np.column_stack([1 - _T, _T]) @ entity.reals(1, 6).reshape(2, 3)
        elif entity.type == 100:
            points = _arc(entity)
        elif entity.type == 126:
            points = _nurbs_curve(entity)
        else:
            raise InputError(f"It may be trimmed, by {entity}. Export with all curves converted to NURBS.")
        return self._placed(entity, points)


def _knots(entity: Entity, start: int, count: int, degree: int) -> np.ndarray:
    """The knots for `count` control points."""
    knots = entity.reals(start, count + degree + 1)
    if not 1 <= degree < count:
        raise InputError(f"Degree {degree} does not fit the {count} control points of {entity}.")
    # The two outermost knots have no effect, and some programs write nonsense there.
    knots[0], knots[-1] = knots[1], knots[-2]
    if (np.diff(knots) < 0).any() or knots[degree] == knots[count]:
        raise InputError(f"The knots of {entity} must not decrease, and must span an interval.")
    return knots


def _range(entity: Entity, start: int, knots: np.ndarray, degree: int) -> np.ndarray:
    """The parameter range in use. If none is given, or an empty one, it is that of the knots."""
    whole = knots[[degree, -degree - 1]]
    if len(entity.fields) < start + 2:
        return whole
    given = entity.reals(start, 2).clip(*whole)
    given = np.where(np.abs(given - whole) < 1e-5 * np.ptp(whole), whole, given)
    return given if given[0] < given[1] else whole


def _nurbs_surface(entity: Entity) -> tuple[Patch, np.ndarray]:
    """The patch of an entity 128, and the ranges (2, 2) of the file's parameters that it covers."""
    last_u, last_v, p, q = entity.integers(1, 4)
    nu, nv = last_u + 1, last_v + 1
    ku = _knots(entity, 10, nu, p)
    kv = _knots(entity, 10 + len(ku), nv, q)
    start, n = 10 + len(ku) + len(kv), nu * nv
    weights, points = entity.reals(start, n), entity.reals(start + n, 3 * n).reshape(n, 3)
    patch = listed_patch((ku, kv), (p, q), points, weights, u_fastest=True)

    ranges = np.array([_range(entity, start + 4 * n, ku, p), _range(entity, start + 4 * n + 2, kv, q)])
    whole = np.array([ku[[p, nu]], kv[[q, nv]]])
    if (ranges != whole).any():
        patch = patch.restricted(*(ranges - whole[:, :1]) / np.diff(whole))
    return patch, ranges


def _nurbs_curve(entity: Entity) -> np.ndarray:
    last, p = entity.integers(1, 2)
    knots, n = _knots(entity, 7, last + 1, p), last + 1
    start = 7 + len(knots)
    weights, points = entity.reals(start, n)[:, None], entity.reals(start + n, 3 * n).reshape(n, 3)
    if (weights <= 0).any():
        raise InputError(f"The weights of {entity} must be positive.")
    breaks = np.unique(knots.clip(*_range(entity, start + 4 * n, knots, p)))
    curve = splines.evaluate(knots, np.hstack([points * weights, weights]), splines.divided(breaks, 8))
    return curve[:, :3] / curve[:, 3:]


def _arc(entity: Entity) -> np.ndarray:
    centre, start, end = entity.reals(2, 6).reshape(3, 2) @ [1, 1j]
    turn = (np.angle(end - centre) - np.angle(start - centre)) % (2 * np.pi) or 2 * np.pi
    arc = centre + (start - centre) * np.exp(1j * turn * _T)
    return np.column_stack([arc.real, arc.imag, np.full(len(arc), entity.reals(1, 1)[0])])
