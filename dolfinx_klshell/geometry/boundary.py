"""The names of a surface's edges, of parts of them, and of inner regions."""

import copy
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import shapely

from .._errors import InputError
from . import topology
from .faces import Face, Rim
from .patch import Patch
from .polyline import Polyline, distinct, where
from .tiles import Tiles
from .topology import Edge
from .trim import Curve, check_name


class Boundary:
    """What each name stands for.

    Args:
        patches: The patches.
        poles: Their sides that are points.
        free_parts: (patch, curve) -> the parts of it that are not joined.
        groups: Further names, each for a list of edges.

    Attributes:
        curves: For each name its polylines in the chart, with the material on their left. Of an edge that is
            joined in part, they are the rest.
        sides: The names that stand for all that is kept of a patch's side.
        regions: For the names of inner regions, their shapely geometry in the chart.
        free: The names that make up the free boundary.
        original: The names of the patches' own edges.
        groups: Names for several of the others.
    """

    def __init__(
        self,
        patches: Sequence[Patch],
        poles: Sequence[Edge],
        free_parts: Callable[[int, Curve], list[Polyline]],
        groups: Mapping[str, Sequence[str]],
    ) -> None:
        self.curves: dict[str, list[Polyline]] = {}
        self.sides: dict[str, Edge] = {}
        self.regions: dict[str, Any] = {}
        self.free: list[str] = []
        self.groups: dict[str, list[str]] = {}
        self._count = len(patches)
        for k, patch in enumerate(patches):
            outline = [(c, [] if (k, c.side) in poles else free_parts(k, c)) for c in Face(patch).curves]
            for side, name in enumerate(topology.SIDES):
                along = [entry for entry in outline if entry[0].side == side]
                unnamed = [entry for entry in along if entry[0].name is None]
                if (
                    along
                    and self._add(k, name, unnamed or along, bool(unnamed))
                    and len(unnamed) in (0, len(along))
                ):
                    self.sides[topology.qualified(name, k, self._count)] = Edge(k, side)
            names = dict.fromkeys(name for name, _ in patch.trim.labels if name) if patch.trim else {}
            for name in {**names, "outer": None}:
                if named := [entry for entry in outline if entry[0].name == name]:
                    self._add(k, name, named, True)
                    if self._count > 1:
                        self.groups.setdefault(name, []).append(f"{k}:{name}")
        self.original = list(self.curves)
        for name, members in self.groups.items():
            self.groups[name] = [member for member in members if member in self.free] or members
        for name, given in groups.items():
            # Trimming may have cut away members, but a name that never was one is still an error.
            gone = {edge.name(self._count) for edge in topology.all_edges(self._count)} - set(self.curves)
            if members := [member for member in given if member not in gone]:
                self.groups[name] = members

    def _add(self, k: int, name: str, outline: list[tuple[Curve, list[Polyline]]], is_listed: bool) -> bool:
        """Give a name to curves of patch k with their free parts; say whether it stands for all of them."""
        name, whole = topology.qualified(name, k, self._count), [curve.line for curve, _ in outline]
        free = [part for _, parts in outline for part in parts]
        self.curves[name] = _chained([line.uv + np.array([2 * k, 0]) for line in free or whole])
        self.free += [name] * bool(free and is_listed)
        return free in ([], whole)

    def names(self, spec: str | Sequence[str]) -> list[str]:
        """See `Surface.edge_names`."""
        meanings = {name: [name] for name in self.curves} | self.groups | {"all": self.free}
        if self._count == 1:
            meanings |= {f"0:{name}": [name] for name in self.curves}
        names = list(spec) if isinstance(spec, list | tuple) else [spec]
        for name in names:
            if not isinstance(name, str) or name not in meanings:
                valid = ", ".join(["all", *self.groups, *self.free])
                others = ", ".join(sorted(set(self.curves) - set(self.free)))
                hint = f"; or from the seams and others: {others}" if others else ""
                raise InputError(f"The surface has no edge {name!r}. Choose from: {valid}{hint}.")
        return list(dict.fromkeys(edge for name in names for edge in meanings[str(name)]))

    def with_name(self, name: str, curves: Sequence[Polyline], region: Any = None) -> "Boundary":
        """A copy that also knows some curves, or the region within them, by a name."""
        check_name(name)
        if name in self.curves or name in self.groups:
            raise InputError(f"The surface has an edge or a region {name} already. Choose another name.")
        boundary = copy.copy(self)
        boundary.curves = self.curves | {name: _chained([curve.uv for curve in curves])}
        boundary.regions = self.regions | ({} if region is None else {name: region})
        return boundary


def _chained(lines: list[np.ndarray]) -> list[Polyline]:
    """Polylines, of which those that follow each other are made one."""
    chains: list[np.ndarray] = []
    for uv in lines:
        for i in reversed(range(len(chains))):
            if abs(chains[i][-1] - uv[0]).max() < 1e-12:
                uv = np.vstack([chains.pop(i), uv[1:]])
            elif abs(chains[i][0] - uv[-1]).max() < 1e-12:
                uv = np.vstack([uv, chains.pop(i)[1:]])
        chains.append(uv)
    return [Polyline(uv[distinct(uv)]) for uv in chains]


def in_box(tiles: Tiles, curves: Sequence[Polyline], box: Any, diagonal: float) -> list[Polyline]:
    """The parts of some curves within a box {"x": [from, to], ...}, in which a number stands for a plane."""
    bounds = np.array([[-np.inf, np.inf]] * 3)
    try:
        for axis, limits in box.items():
            bounds[["x", "y", "z"].index(axis)] = limits
    except (AttributeError, TypeError, ValueError):
        box = None
    if not box or not (bounds[:, 0] <= bounds[:, 1]).all():
        raise InputError("A box has some of the keys x, y and z, each with a number or a rising pair.")
    slack = 1e-5 * diagonal  # so that an edge on a face of the box is in it

    def parts(curve: Polyline, margin: float) -> list[tuple[float, float]]:
        def holds(uv: np.ndarray) -> np.ndarray:
            x = tiles.evaluate(uv, 1)[:, 0]
            return ((x >= bounds[:, 0] - margin) & (x <= bounds[:, 1] + margin)).all(axis=1)

        return where(curve, holds)

    found = [curve.part(*part) for curve in curves for part in parts(curve, slack)]
    return [part for part in found if _length(tiles, part) > 10 * slack]


def between(tiles: Tiles, curves: Sequence[Polyline], points: np.ndarray, diagonal: float) -> list[Polyline]:
    """The way along some curves from the first of 2 or 3 points (n, 3) to the last.

    It is the shorter way around a loop, or the one that passes the middle point.
    """
    from scipy import sparse
    from scipy.sparse import csgraph

    uv, distance = Rim(tiles, curves).closest(points)
    if distance.max() > 0.02 * diagonal:
        raise InputError(
            f"The point {points[distance.argmax()].tolist()} is {distance.max():.3g} away from the edge. "
            "Give points on it, in the surface's coordinates."
        )
    # Cut the curves at the points. The pieces are the links of a graph, whose nodes are their ends.
    links = []
    for curve in curves:
        line, marks = shapely.LineString(curve.uv), shapely.points(uv)
        s = np.unique([0.0, *line.project(marks[line.distance(marks) < 1e-9]), curve.length])
        s = np.union1d(s, (s[1:] + s[:-1]) / 2)  # no two links have the same ends
        links += [curve.part(a, b) for a, b in pairwise(s) if b - a > 1e-9]
    ends = tiles.evaluate(np.vstack([*(link.uv[[0, -1]] for link in links), uv]), 1)[:, 0]
    node = csgraph.connected_components(np.linalg.norm(ends[:, None] - ends, axis=2) < 3e-4 * diagonal)[1]
    first, last = node[: 2 * len(links)].reshape(-1, 2).T
    lengths = np.array([_length(tiles, link) for link in links])

    chosen = np.zeros(len(links), bool)
    stops = node[2 * len(links) :]
    for leg in range(len(stops) - 1):
        # A leg passes no other stop.
        usable = ~chosen & ~np.isin([first, last], np.setdiff1d(stops, stops[leg : leg + 2])).any(axis=0)
        graph = sparse.csr_array((lengths[usable], (first[usable], last[usable])), shape=(len(node),) * 2)
        previous = csgraph.dijkstra(graph, False, stops[leg], return_predecessors=True)[1]
        if previous[at := stops[leg + 1]] < 0:
            raise InputError(
                "No edge leads from one of the points to the next. Give different points on one."
            )
        while at != stops[leg]:
            chosen |= usable & np.isin([first, last], [at, previous[at]]).all(axis=0) & (first != last)
            at = previous[at]
    passed = np.setdiff1d([first[chosen], last[chosen]], stops[[0, -1]])
    chosen |= (first == last) & np.isin(first, passed)  # links so short that both ends are one node
    return [link for link, is_chosen in zip(links, chosen, strict=True) if is_chosen]


def _length(tiles: Tiles, curve: Polyline) -> float:
    x = tiles.evaluate(curve.at(curve.divided(1 / 64)), 1)[:, 0]
    return float(np.linalg.norm(np.diff(x, axis=0), axis=1).sum())
