"""A shell's reference surface: NURBS patches and the way they are joined."""

import copy
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from . import refinement, splines, topology
from .cells import as_chart, pairs
from .contacts import check_contacts
from .patch import Patch
from .projection import Projector
from .topology import Edge, Seam

ROWS = {0: 1, 1: 3, 2: 6}  # values and derivatives up to each order


class Surface:
    """One or several NURBS patches, joined wherever whole edges coincide.

    A point on it has chart coordinates (u, v): patch k lies over u in [2k, 2k + 1] and v in [0, 1].

    Args:
        patches: A patch, or several.
        join: Whether edges that coincide are joined. If not, they form a slit.
        groups: Further names, each for a list of edges.

    Raises:
        InputError: If `join` is true and patches touch in any other way, or leave a narrow gap.

    Attributes:
        patches: The patches.
        diagonal: The diagonal of the surface's bounding box.
        seams: The pairs of joined edges. Where three patches meet, all three pairs are listed.
        poles: The edges that have collapsed to a point.
        edges: The names of the free edges.
        orientation: A sign per patch. The normals `orientation * a_u × a_v` agree across seams.
    """

    def __init__(
        self,
        patches: Patch | Sequence[Patch],
        *,
        join: bool = True,
        groups: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        self.patches: tuple[Patch, ...] = (patches,) if isinstance(patches, Patch) else tuple(patches)
        if not self.patches or not all(isinstance(patch, Patch) for patch in self.patches):
            raise InputError("A surface is made of one or more Patch objects.")
        n = len(self.patches)
        self._base = self.patches
        self._samples = np.concatenate([_samples(patch, k) for k, patch in enumerate(self.patches)])
        self.diagonal = float(np.linalg.norm(np.ptp(self._samples, axis=0)))
        tolerance = topology.TOLERANCE * self.diagonal

        self._by_name = {edge.name(n): edge for edge in topology.all_edges(n)}
        self.poles: list[Edge] = topology.find_poles(self.patches, tolerance)
        curves = [edge for edge in self._by_name.values() if edge not in self.poles]
        if not curves:
            raise InputError("Every edge of the surface has collapsed to a point. Check the control points.")
        self.seams: list[Seam] = topology.find_seams(self.patches, curves, tolerance) if join else []
        if join:
            check_contacts(self.patches, curves, self.seams, self.diagonal)
        joined = {edge for seam in self.seams for edge in seam[:2]}
        free = [edge for edge in curves if edge not in joined]
        self.edges = [edge.name(n) for edge in free]
        self.orientation = topology.orient(n, self.seams)
        self.groups = {name: list(edges) for name, edges in (groups or {}).items()}
        # Refinement keeps shape and parameters, so all refined copies share this.
        self._projector = Projector(self.patches, free, tolerance)

    def __repr__(self) -> str:
        return f"Surface({list(self.patches)})"

    @cached_property
    def area(self) -> float:
        """The area, by Gauss quadrature."""
        x, w = np.polynomial.legendre.leggauss(max(max(patch.degree) for patch in self._base) + 3)
        boxes, total = self._projector.tiles.cells.boxes, 0.0
        middle, half = boxes.mean(axis=2), (boxes[..., 1] - boxes[..., 0]) / 2
        for point, weights in zip(pairs(x, x), pairs(w, w), strict=True):
            a = self.evaluate(middle + half * point, 1)
            total += weights.prod() * half.prod(axis=1) @ np.linalg.norm(np.cross(a[:, 1], a[:, 2]), axis=1)
        return float(total)

    @cached_property
    def is_flat(self) -> bool:
        """Whether the whole surface lies in one plane."""
        x = self._samples - self._samples.mean(axis=0)
        normal = np.linalg.eigh(x.T @ x).eigenvectors[:, 0]
        return bool(np.abs(x @ normal).max() <= 1e-6 * self.diagonal)

    def edge_names(self, spec: str | Sequence[str]) -> list[str]:
        """The edges meant by a name or a list of names. "all" means the free edges."""
        meanings = {name: [name] for name in self._by_name} | self.groups | {"all": self.edges}
        if len(self.patches) == 1:
            meanings |= {f"0:{name}": [name] for name in self._by_name}
        names = list(spec) if isinstance(spec, list | tuple) else [spec]
        for name in names:
            if not isinstance(name, str) or name not in meanings:
                valid = ", ".join(["all", *self.groups, *self.edges])
                seams = sorted({edge.name(len(self.patches)) for seam in self.seams for edge in seam[:2]})
                hint = f"; or a seam: {', '.join(seams)}" if seams else ""
                raise InputError(f"The surface has no edge {name!r}. Choose from: {valid}{hint}.")
        return list(dict.fromkeys(edge for name in names for edge in meanings[str(name)]))

    def edge(self, name: str) -> Edge:
        """The patch and side of the one edge with this name."""
        names = self.edge_names(name)
        if len(names) != 1:
            raise InputError(f"{name!r} stands for {len(names)} edges, but one is needed here.")
        return self._by_name[names[0]]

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
        return uv + np.array([2 * patch, 0])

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
        elements: int | Sequence[int] | None = None,
        degree: int | Sequence[int] | None = None,
        knots: Sequence[ArrayLike] | None = None,
    ) -> "Surface":
        """The same shape and parameters on a finer mesh that conforms across seams.

        Args:
            elements: The number of elements per patch, in both directions or in (u, v). Existing knots
                stay, and directions that share a seam get the larger number.
            degree: The degree, or one each for (u, v). It is never below 2 or the surface's own.
            knots: Knots to insert in (u, v), in place of `elements`.
        """
        if elements is not None and knots is not None:
            raise InputError("Give either elements or knots, not both.")
        wanted = (2, 2) if degree is None else refinement.pair(degree, "degree")
        new = refinement.elevated(self.patches, self.seams, wanted)
        if elements is not None:
            new = refinement.with_elements(
                new, self.seams, [refinement.pair(elements, "elements")] * len(new)
            )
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


def _samples(patch: Patch, number: int) -> np.ndarray:
    """Points all over a patch, shape (n, 3). They must span an area."""
    u, v = (splines.divided(b, max(2, 32 // (len(b) - 1))) for b in patch.breaks)
    x = patch.grid(u, v)
    areas = np.linalg.norm(np.cross(x[1:, 1:] - x[:-1, :-1], x[:-1, 1:] - x[1:, :-1]), axis=2)
    size = max(np.ptp(x, axis=(0, 1)).max(), 1e-6 * np.abs(x).max())
    if areas.sum() <= 1e-7 * size**2:
        raise InputError(f"Patch {number} has no area: its control points lie on a line. Leave it out.")
    return x.reshape(-1, 3)
