"""A shell's reference surface: NURBS patches and the way they are joined."""

import copy
import itertools
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike

from .._errors import InputError
from . import boundary, contacts, refinement, splines, topology
from .cells import Cells, as_chart, pairs
from .contacts import Contacts, Joint
from .cutting import Pieces
from .faces import Rim
from .patch import Patch
from .polyline import Polyline, patch_of
from .projection import Projector, TrimmedProjector
from .stencils import Stencil, covered
from .topology import Edge, Seam
from .trim import SQUARE, Trim, check_name

ROWS = {0: 1, 1: 3, 2: 6}  # values and derivatives up to each order
_ROUNDING = 1e-5  # of u and v: a point on an edge, written with six digits, is still on it


class Surface:
    """One or several NURBS patches, whole or trimmed, joined wherever an edge touches another patch.

    A point on it has chart coordinates (u, v): patch k lies over u in [2k, 2k + 1] and v in [0, 1].

    Args:
        patches: A patch, or several.
        join: Whether patches that touch are joined. If not, they form a slit.
        groups: Further names, each for a list of edges.
        tolerance: The distance up to which they touch; by default 0.01 % of the diagonal.

    Raises:
        InputError: If `join` is true and patches overlap, or leave a narrow gap.

    Attributes:
        patches: The patches.
        diagonal: The diagonal of the surface's bounding box.
        seams: The pairs of sides that coincide point by point, and so share their control points. Where three
            patches meet, all three pairs are listed.
        joints: The other curves along which patches are joined, whatever their meshes.
        poles: The edges that have collapsed to a point.
        edges: The names of the free edges.
        orientation: A sign per patch. The normals `orientation * a_u × a_v` agree across seams and joints.
    """

    def __init__(
        self,
        patches: Patch | Sequence[Patch],
        *,
        join: bool = True,
        groups: Mapping[str, Sequence[str]] | None = None,
        tolerance: float | None = None,
    ) -> None:
        self.patches: tuple[Patch, ...] = (patches,) if isinstance(patches, Patch) else tuple(patches)
        if not self.patches or not all(isinstance(patch, Patch) for patch in self.patches):
            raise InputError("A surface is made of one or more Patch objects.")
        n = len(self.patches)
        self._measure()
        exact = topology.TOLERANCE * self.diagonal
        if tolerance is not None and not 0 < tolerance < 0.01 * self.diagonal:
            raise InputError(f"tolerance is a positive length below 1 % of the diagonal, not {tolerance!r}.")
        self._options: dict[str, Any] = {"join": join, "groups": groups, "tolerance": tolerance}

        self.poles: list[Edge] = topology.find_poles(self.patches, exact)
        sides = [edge for edge in topology.all_edges(n) if edge not in self.poles]
        if not sides:
            raise InputError("Every edge of the surface has collapsed to a point. Check the control points.")
        self.seams: list[Seam] = topology.find_seams(self.patches, sides, exact) if join else []
        reach = tolerance or contacts.TOLERANCE * self.diagonal
        found = Contacts(self.patches, self.seams, self.poles, self.diagonal, reach) if join else None
        self.joints: list[Joint] = found.joints if found else []
        self.orientation = topology.orient(n, self.seams, found.turns() if found else [])
        self._boundary = boundary.Boundary(
            self.patches, self.poles, found.free_parts if found else lambda _, c: [c.line], groups or {}
        )
        self.edges, self.groups = self._boundary.free, self._boundary.groups
        # Refinement keeps shape and parameters, so all refined copies share this.
        self._projector = self._new_projector()

    def _measure(self) -> None:
        """Take the present patches for the shape."""
        self._base = self.patches
        self._samples = np.concatenate([_samples(patch, k) for k, patch in enumerate(self.patches)])
        self.diagonal = float(np.linalg.norm(np.ptp(self._samples, axis=0)))

    def _new_projector(self) -> Projector:
        tolerance = topology.TOLERANCE * self.diagonal
        if self.is_trimmed or self.joints:
            return TrimmedProjector(self.patches, self.curves("all"), tolerance)
        return Projector(self.patches, [self.edge(name) for name in self.edges], tolerance)

    def moved(self, patches: Sequence[Patch]) -> "Surface":
        """The surface with its patches' control points elsewhere, joined and named as before.

        :meta private:
        """
        surface = copy.copy(self)
        surface.patches = tuple(patches)
        for cached in ("area", "is_flat"):
            vars(surface).pop(cached, None)
        surface._measure()
        surface._projector = surface._new_projector()
        return surface

    def __repr__(self) -> str:
        return f"Surface({list(self.patches)})"

    @property
    def is_trimmed(self) -> bool:
        """Whether any patch is trimmed."""
        return any(patch.trim for patch in self.patches)

    @cached_property
    def area(self) -> float:
        """The area, by Gauss quadrature."""
        count = max(max(patch.degree) for patch in self._base) + 3
        uv, weights, _ = self.pieces(self._projector.tiles.cells).rule(count)
        chunks = np.array_split(uv, 1 + len(uv) // 2**16)
        return float(weights @ np.concatenate([self.density(chunk) for chunk in chunks]))

    def density(self, uv: np.ndarray) -> np.ndarray:
        """The area per unit area of the chart, at (n, 2) points.

        :meta private:
        """
        a = self.evaluate(uv, 1)
        return np.linalg.norm(np.cross(a[:, 1], a[:, 2]), axis=1)

    def pieces(self, cells: Cells) -> Pieces:
        """What trimming leaves of the cells of a grid.

        :meta private:
        """
        return Pieces(cells, [p.trim and _in_chart(p.trim.region, k) for k, p in enumerate(self.patches)])

    def triangulation(self, elements: int = 64) -> tuple[np.ndarray, np.ndarray]:
        """Chart coordinates (n, 2) and triangles (m, 3) of a uniform grid per patch, cut to the outline."""
        lines = np.linspace(0, 1, elements + 1)
        return self.pieces(Cells([(lines, lines)] * len(self.patches))).triangles()[:2]

    def contains(self, uv: ArrayLike) -> np.ndarray:
        """Whether each of (n, 2) chart coordinates is on the surface, its edges included."""
        uv = as_chart(uv)
        patch = patch_of(np.nan_to_num(uv)).clip(0, len(self.patches) - 1)
        inside = (abs(uv - np.outer(patch, [2, 0]) - 0.5) <= 0.5 + _ROUNDING).all(axis=1)
        if isinstance(self._projector, TrimmedProjector):
            inside[inside] = self._projector.contains(uv[inside], _ROUNDING)
        return inside

    @cached_property
    def is_flat(self) -> bool:
        """Whether the whole surface lies in one plane."""
        x = self._samples - self._samples.mean(axis=0)
        normal = np.linalg.eigh(x.T @ x).eigenvectors[:, 0]
        return bool(np.abs(x @ normal).max() <= 1e-6 * self.diagonal)

    def edge_names(self, spec: str | Sequence[str]) -> list[str]:
        """The edges meant by a name or a list of names. "all" means the free edges."""
        return self._boundary.names(spec)

    def edge(self, name: str) -> Edge:
        """The patch and side of the one edge with this name, which must be a side of a patch."""
        names = self.edge_names(name)
        if len(names) != 1:
            raise InputError(f"{name!r} stands for {len(names)} edges, but one is needed here.")
        if not self.is_side(names[0]):
            raise InputError(f"{name!r} is no whole side of a patch, but one is needed here.")
        return self._boundary.sides[names[0]]

    @property
    def names(self) -> list[str]:
        """All that `edge_names` can give: edges, free or not, their named parts, and regions.

        :meta private:
        """
        return list(self._boundary.curves)

    def is_side(self, name: str) -> bool:
        """Whether one of `edge_names` stands for all that is kept of a patch's side.

        :meta private:
        """
        return name in self._boundary.sides

    def is_whole_side(self, name: str) -> bool:
        """Whether it is the side of a patch that is not trimmed.

        :meta private:
        """
        return self.is_side(name) and not self.patches[self.edge(name).patch].trim

    def region(self, name: object) -> Any:
        """The shapely geometry in the chart of a named region; None for any other place.

        :meta private:
        """
        return self._boundary.regions.get(str(name))

    def curves(self, edges: str | Sequence[str]) -> list[Polyline]:
        """Some edges as polylines, whose `uv` are chart coordinates (n, 2)."""
        return [curve for name in self.edge_names(edges) for curve in self._boundary.curves[name]]

    def trimmed(self, outer: Stencil | None = None, holes: Sequence[Stencil] = ()) -> "Surface":
        """The surface cut to an outline, and with holes or notches. Its mesh stays.

        Args:
            outer: A `Circle` or `Polygon` around what is kept. Its edge is called "outer".
            holes: Those around what is removed. Their edges are called "hole1", "hole2", ...
        """
        if self.names != self._boundary.original:
            raise InputError("Trim a surface first, and then name parts of its edges and its regions.")
        taken = {name.split(":")[-1] for name in self.names}
        numbered = (name for k in itertools.count(1) if (name := f"hole{k}") not in taken)
        cuts = [(outer, "outer", True)] * (outer is not None) + [(h, next(numbered), False) for h in holes]
        regions = [patch.trim.region if patch.trim else SQUARE for patch in self._base]
        labels = [list(patch.trim.labels) if patch.trim else [] for patch in self._base]
        for stencil, default, keep in cuts:
            check_name(name := getattr(stencil, "name", None) or default)
            parts = covered(stencil, name, self._projector, self.diagonal)  # type: ignore[arg-type]
            common = [region.intersection(part) for region, (part, _) in zip(regions, parts, strict=True)]
            if not any(part.area for part in common):
                raise InputError(f"The loop {name} covers nothing of the surface. Check its place and units.")
            for k, (part, lines) in enumerate(parts):
                regions[k] = common[k] if keep else regions[k].difference(part)
                labels[k] += [(name, line) for line in lines]
                if not regions[k].area:
                    raise InputError(f"The loop {name} leaves nothing of patch {k}. Leave that patch out.")
        base = [p.trimmed(Trim.of(*trim)) for p, *trim in zip(self._base, regions, labels, strict=True)]
        surface = Surface(base, **self._options)
        if self.patches is self._base:
            return surface
        return surface._with_knots(
            refinement.conforming([list(p.knots) for p in self.patches], surface.seams)
        )

    def with_edge(
        self,
        name: str,
        of: str | Sequence[str] = "all",
        *,
        box: Mapping[str, float | Sequence[float]] | None = None,
        between: ArrayLike | None = None,
    ) -> "Surface":
        """The surface with a name for a part of its edges, which supports, loads and reactions then take.

        Args:
            name: The name.
            of: The edges to choose from.
            box: The part within ranges of "x", "y" and "z", such as `{"x": [0, 2]}`. A number is a plane.
            between: Instead, the part between two points [x, y, z], or [x, y] as seen along z: the shorter
                way around a loop, unless a third point between the two marks the other.
        """
        curves, tiles = self.curves(of), self._projector.tiles
        if (box is None) == (between is None):
            raise InputError(f"Pick the edge {name} by either box or between.")
        if box is not None:
            parts = boundary.in_box(tiles, curves, box, self.diagonal)
        else:
            parts = boundary.between(tiles, curves, self._on_edges(between, curves), self.diagonal)
        if not parts:
            low, high = self._samples.min(axis=0).round(9), self._samples.max(axis=0).round(9)
            spans = ", ".join(f"{x} = [{a:.6g}, {b:.6g}]" for x, a, b in zip("xyz", low, high, strict=True))
            raise InputError(f"No edge lies in the box of {name}. The surface spans {spans}.")
        return self._named(name, parts)

    def with_region(self, name: str, outline: Stencil) -> "Surface":
        """The surface with a name for the area within a `Circle` or `Polygon`, which supports then take."""
        parts = covered(outline, name, self._projector, self.diagonal)
        inside = [
            (k, Trim.of(region, []))
            for k, (patch, (part, _)) in enumerate(zip(self._base, parts, strict=True))
            if (region := part.intersection(patch.trim.region if patch.trim else SQUARE)).area > 1e-10
        ]
        if not inside:
            raise InputError(f"The region {name} covers nothing of the surface. Check its place and units.")
        curves = [Polyline(c.line.uv + np.array([2 * k, 0])) for k, trim in inside for c in trim.curves]
        return self._named(name, curves, shapely.union_all([_in_chart(t.region, k) for k, t in inside]))

    def _named(self, name: str, curves: Sequence[Polyline], region: Any = None) -> "Surface":
        surface = copy.copy(self)
        surface._boundary = self._boundary.with_name(name, curves, region)
        return surface

    def _on_edges(self, points: Any, curves: Sequence[Polyline]) -> np.ndarray:
        """Two or three points in space; those with only x and y get the z of the nearest curve."""
        try:
            x = np.array(points, dtype=float)
        except (TypeError, ValueError):
            x = np.empty(0)
        if x.shape not in ((2, 2), (2, 3), (3, 2), (3, 3)) or not np.isfinite(x).all():
            raise InputError(f"between is two or three points, all [x, y, z] or all [x, y], not {points!r}.")
        if x.shape[1] == 3:
            return x
        uv = Rim(self._projector._plan, curves).closest(np.pad(x, [(0, 0), (0, 1)]))[0]
        return np.column_stack([x, self.evaluate(uv)[:, 2]])

    def chart(self, point: ArrayLike, patch: int = 0) -> np.ndarray:
        """The chart coordinates, shape (2,), of the point (u, v) in [0, 1]² of a patch."""
        if patch not in range(len(self.patches)):
            raise InputError(f"There is no patch {patch!r}: they are numbered 0 to {len(self.patches) - 1}.")
        try:
            uv = np.array(point, dtype=float)
        except (TypeError, ValueError):
            uv = np.empty(0)
        if uv.shape != (2,) or not ((uv >= 0) & (uv <= 1)).all():
            raise InputError(f"A point on the surface is [u, v], both between 0 and 1, not {point!r}.")
        uv = uv + np.array([2 * patch, 0])
        if not self.contains(uv)[0]:
            raise InputError(f"The point {point!r} is trimmed away. Choose one on the surface.")
        return uv

    def evaluate(self, uv: ArrayLike, order: int = 0) -> np.ndarray:
        """Positions, (n, 3); for order 1 or 2, (n, 3 or 6, 3) with rows x, x_u, x_v, x_uu, x_vv, x_uv."""
        result = self._projector.tiles.evaluate(as_chart(uv), ROWS[order])
        return result if order else result[:, 0]

    def project(self, points: ArrayLike) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Find the closest points on the surface.

        Args:
            points: Shape (n, 3); or (n, 2), for the surface as it is seen along z.

        Returns:
            Their chart coordinates, (n, 2); the distances; and the lengths by which the points lie past
            a free edge, measured in the tangent plane.
        """
        return self._projector.project(points)

    def refined(
        self,
        elements: int | Sequence[int] | Sequence[Sequence[int]] | None = None,
        degree: int | Sequence[int] | None = None,
        knots: Sequence[ArrayLike] | None = None,
    ) -> "Surface":
        """The same shape and parameters on a finer mesh that conforms across seams.

        Args:
            elements: The number of elements per patch, in both directions or in (u, v); or a pair for
                each patch. Existing knots stay, and directions that share a seam get the larger number.
            degree: The degree, or one each for (u, v). It is never below 2 or the surface's own.
            knots: Knots to insert in (u, v), in place of `elements`.
        """
        if elements is not None and knots is not None:
            raise InputError("Give either elements or knots, not both.")
        wanted = (2, 2) if degree is None else refinement.pair(degree, "degree")
        new = refinement.elevated(self.patches, self.seams, wanted)
        if elements is not None:
            new = refinement.with_elements(new, self.seams, refinement.pairs_for(elements, len(new)))
        if knots is not None:
            new = refinement.with_inserted(new, self.seams, knots)
        return self._with_knots(new)

    def conforming(self) -> "Surface":
        """The surface itself if it is fit for analysis, or else the coarsest refinement that is."""
        return self.refined() if self.patches is self._base else self

    def coarsened(self, factor: float) -> "Surface | None":
        """The surface with `factor` times fewer elements per direction, though not fewer than 4.

        Returns None if that saves nothing. The knots that the shape itself needs always stay.
        """
        now = np.array([patch.elements for patch in self.patches])
        counts = np.maximum(np.ceil(now / factor).astype(int), np.minimum(now, 4))
        base = refinement.elevated(self._base, self.seams, self.patches[0].degree)
        coarse = self._with_knots(refinement.with_elements(base, self.seams, counts.tolist()))
        return coarse if sum(np.prod(p.elements) for p in coarse.patches) < now.prod(axis=1).sum() else None

    def subdivided(self) -> "Surface":
        """The surface with each element halved in both directions."""
        knots = refinement.elevated(self.patches, self.seams, (2, 2))
        return self._with_knots(
            [[splines.union(k, splines.divided(np.unique(k), 2)) for k in ks] for ks in knots]
        )

    def conforming_grids(self, elements: int | Sequence[int]) -> list[tuple[np.ndarray, np.ndarray]]:
        """Uniform (u nodes, v nodes) in [0, 1] per patch, with more elements where a seam needs them."""
        n = len(self.patches)
        ends = [[np.array([0.0, 1.0])] * 2] * n
        grids = refinement.with_elements(ends, self.seams, [refinement.pair(elements, "elements")] * n)
        return [(np.linspace(0, 1, len(u)), np.linspace(0, 1, len(v))) for u, v in grids]

    def tied_nodes(self, grids: Sequence[Sequence[np.ndarray]]) -> np.ndarray:
        """Labels 0, 1, ... for the nodes of a grid on each patch, equal where seams or poles unite them.

        Args:
            grids: For each patch its (u nodes, v nodes), rising from 0 to 1. Nodes are ordered by patch,
                then u, then v.
        """
        if len(grids) != len(self.patches):
            raise InputError(f"Give one grid for each of the {len(self.patches)} patches, not {len(grids)}.")
        return topology.tie(grids, self.seams, self.poles)

    def _with_knots(self, knots: refinement.Knots) -> "Surface":
        refinement.check_size([[len(np.unique(k)) - 1 for k in both] for both in knots])
        surface = copy.copy(self)
        surface.patches = tuple(
            patch.with_knots((u, v)) for patch, (u, v) in zip(self._base, knots, strict=True)
        )
        return surface


def _in_chart(region: Any, patch: int) -> Any:
    return shapely.transform(region, lambda uv: uv + np.array([2 * patch, 0]))


def _samples(patch: Patch, number: int) -> np.ndarray:
    """Points all over a patch, shape (n, 3). They must span an area."""
    u, v = (splines.divided(b, max(2, 32 // (len(b) - 1))) for b in patch.breaks)
    x = patch.grid(u, v)
    areas = np.linalg.norm(np.cross(x[1:, 1:] - x[:-1, :-1], x[:-1, 1:] - x[1:, :-1]), axis=2)
    size = max(np.ptp(x, axis=(0, 1)).max(), 1e-6 * np.abs(x).max())
    if areas.sum() <= 1e-7 * size**2:
        raise InputError(f"Patch {number} has no area: its control points lie on a line. Leave it out.")
    if patch.trim is None:
        return x.reshape(-1, 3)
    outline = np.vstack([curve.line.at(curve.line.divided(1 / 32)) for curve in patch.trim.curves])
    return np.vstack([x.reshape(-1, 3)[patch.trim.contains(pairs(u, v))], patch.at(outline)])
