"""The faces of an IGES file.

Whole NURBS surfaces (entity 128, bare or wrapped in 143 or 144) are read here. Trimmed and analytic faces,
those of solids, and blocks go through the kernel.
"""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..._errors import InputError
from ...geometry import Patch, Surface, splines
from .brep import face_of, patch_of
from .iges_records import Entity, parse, tidied
from .kernel import kernel, load, parts, require_whole
from .model import Face, Model, listed_patch, unit_named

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

_OTHER_SURFACES = (108, 114, 118, 120, 122, 190, 192, 194, 196, 198)

# A boundary that stays this close to the border of the parameter square cuts nothing off.
BORDER_TOLERANCE = 2e-5

_T = np.linspace(0, 1, 17)


def read(text: str) -> Model:
    """The faces in an IGES file."""
    header, entities = parse(text)
    settings = Entity(0, 0, 0, 0, header + [""] * 16)
    scale, flag = settings.reals(13, 2)
    units = unit_named(settings.fields[15]) if flag in (0, 3) else _UNITS.get(int(flag))
    if flag == 0 and not settings.fields[15]:
        units = "inch"  # the standard's default

    file = _File(text, entities, scale if scale > 0 else 1.0)
    if any(entity.type == 408 for entity in entities.values()):
        return Model("iges", units, file.placed_faces(), 1 / file.scale)
    wrapped = {e.integers(_WRAPPERS[e.type], 1)[0] for e in entities.values() if e.type in _WRAPPERS}
    faces = []
    for entity in entities.values():
        is_face = entity.type in (128, *_WRAPPERS, *_OTHER_SURFACES) and entity.number not in wrapped
        if is_face and (entity.type, entity.form) != (108, 0):  # unbounded planes only clip views
            faces.append(Face(str(entity), partial(file.face, entity), partial(file.shape, entity)))
    return Model("iges", units, faces, 1 / file.scale)


class _NotWhole(Exception):
    """A face is, or may be, something other than a whole NURBS surface."""


class _File:
    """The entities of a file, and the geometry that they describe together."""

    def __init__(self, text: str, entities: dict[int, Entity], scale: float) -> None:
        self._text, self._entities, self.scale = text, entities, scale

    def face(self, entity: Entity) -> Patch:
        """The patch of a face, in its place in the model."""
        try:
            return self._whole_face(entity)
        except _NotWhole:
            return patch_of(self.shape(entity), 1 / self.scale)

    def shape(self, entity: Entity) -> Any:
        """The kernel's face."""
        with kernel("A trimmed or analytic face") as occ:
            reader = self._reader
            reader.ClearShapes()
            reader.WS().TransferReader().Clear(1)
            reader.TransferOne((entity.number + 1) // 2)
            require_whole(reader)
            faces = parts(reader.OneShape(), "Face") if reader.NbShapes() else []
            if len(faces) != 1:
                raise InputError(f"It has no boundary, or falls into {len(faces)} parts. Export it as STEP.")
            is_bounded = (
                entity.type != 144
                or not entity.integers(2, 1)[0]
                or not occ.BRep.BRep_Tool.NaturalRestriction_s(faces[0])
            )
        if not is_bounded or (entity.type == 144 and len(parts(faces[0], "Wire")) < entity.integers(3, 1)[0]):
            raise InputError("It is trimmed by curves that cannot be read. Export it again, or as STEP.")
        return faces[0]

    def placed_faces(self) -> list[Face]:
        """The faces of a file with blocks, once for each place in which they stand."""
        with kernel("A file with blocks"):
            self._reader.TransferRoots()
            require_whole(self._reader)
            shapes = parts(self._reader.OneShape(), "Face") if self._reader.NbShapes() else []
        return [face_of("in a block", shape, 1 / self.scale) for shape in shapes]

    @cached_property
    def _reader(self) -> Any:
        with kernel("Reading it") as occ:
            reader = occ.IGESControl.IGESControl_Reader()
            load(reader, tidied(self._text))
            # The kernel would convert to millimetres, and here coordinates stay as they are.
            settings = reader.IGESModel().GlobalSection()
            settings.SetUnitFlag(2)
            settings.SetScale(1.0)
            reader.IGESModel().SetGlobalSection(settings)
            return reader

    def _whole_face(self, entity: Entity) -> Patch:
        wrapped = entity.type in (143, 144)
        surface = self._get(entity.integers(_WRAPPERS[entity.type], 1)[0]) if wrapped else entity
        if surface.type != 128:
            raise _NotWhole
        patch, ranges = _nurbs_surface(surface)
        patch = Patch(patch.knots, self._placed(surface, patch.points), patch.weights)
        if wrapped:
            for uv in self._boundaries(entity, patch, ranges):
                if (np.abs(np.abs(uv - 0.5).max(axis=1) - 0.5) > BORDER_TOLERANCE).any():
                    raise _NotWhole
        points = self._placed(entity, patch.points) if wrapped else patch.points
        return Patch(patch.knots, points / self.scale, patch.weights)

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
                raise _NotWhole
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
            raise _NotWhole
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
