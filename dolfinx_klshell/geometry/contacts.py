"""Where patches touch other than in a seam: joints, and the gaps that would be analysed as a crack."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._errors import InputError
from . import topology
from .faces import Face, Rim
from .patch import Patch
from .polyline import Polyline, distinct, interpolated, traced, where
from .topology import Edge, Seam
from .trim import Curve, Trim

# Edges this close, relative to the diagonal, are joined. The trimming curves of CAD faces agree no better.
TOLERANCE = 1e-4
# An opening is a gap if it is this narrow, both against the whole surface and against the patch beside it.
GAP_TO_DIAGONAL = 5e-3
GAP_TO_PATCH = 0.025

_LEAST_GAP = 0.2  # of an edge's length: edges that meet in a point are near each other for less
_T = (np.arange(64) + 0.5) / 64
_POINT = 10  # in tolerances: a contact up to this length counts as a point

Closest = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]


class Joint(NamedTuple):
    """A curve along which two meshes that do not conform are joined.

    Attributes:
        here: The curve in the chart, on the outline of a patch.
        there: The chart coordinates (n, 2) of its vertices on the other side.
        is_butt: Whether that is an outline too; if not, this is a T-junction.
    """

    here: Polyline
    there: np.ndarray
    is_butt: bool

    def across(self, s: np.ndarray) -> np.ndarray:
        """The points (..., 2) on the other side, at the parameters s of `here`."""
        return interpolated(s, self.here.s, self.there)


class Contacts:
    """Finds the joints of some patches, and refuses duplicates, overlaps and gaps.

    Args:
        patches: The patches.
        seams: Their conforming seams.
        poles: Their sides that are points.
        diagonal: The size of the whole.
        tolerance: The distance up to which things touch.

    Attributes:
        joints: The joints. Where several patches meet, just enough to hold them all together.
    """

    def __init__(
        self,
        patches: Sequence[Patch],
        seams: Sequence[Seam],
        poles: Sequence[Edge],
        diagonal: float,
        tolerance: float,
    ) -> None:
        self._faces, self._diagonal, self._tolerance = [Face(patch) for patch in patches], diagonal, tolerance
        self._partners: dict[Edge, set[Edge]] = {edge: set() for edge in topology.all_edges(len(patches))}
        for a, b, _ in seams:
            self._partners[a].add(b)
            self._partners[b].add(a)
            centres = [patches[edge.patch].grid([0.5], [0.5]) for edge in (a, b)]
            if a.patch != b.patch and np.linalg.norm(centres[0] - centres[1]) <= tolerance:
                raise InputError(f"Patches {a.patch} and {b.patch} lie on top of each other. Leave one out.")
        # The curves of each patch, in its own (u, v), that are joined to anything so far.
        self._joined = [
            [curve.line for curve in face.curves if self._seam_partners(k, curve)]
            for k, face in enumerate(self._faces)
        ]
        self._rims: dict[int, Rim] = {}
        self._jointed: set[int] = set()
        self._openings: list[tuple[int, np.ndarray, np.ndarray, str, str]] = []
        self._touching: list[tuple[int, Polyline, str, int]] = []
        self.joints: list[Joint] = []
        for k, face in enumerate(self._faces):
            for curve in face.curves:
                if (k, curve.side) not in poles:
                    legs = curve.line.legs(curve.line.s, curve.line.length / 20)
                    for start, end in pairwise(legs):
                        self._follow(k, curve._replace(line=Polyline(curve.line.uv[start : end + 1])))
        # Beside a narrow neighbour, a joint is close to the next patch but one: only what is free counts.
        for k, x, widths, edge, to in self._openings:
            if (gaps := widths * ~self._is_joined(k, x)).astype(bool).mean() >= _LEAST_GAP:
                self._refuse_gap(x, gaps, edge, to)
        for contact in self._touching:
            self._refuse_overlap(*contact)

    def free_parts(self, k: int, curve: Curve) -> list[Polyline]:
        """What is not joined of a curve of patch k: the curve itself if that is all."""
        if self._seam_partners(k, curve):
            return []
        if k not in self._jointed:
            return [curve.line]
        line, face = curve.line, self._faces[k]
        joined = where(line, lambda uv: self._is_joined(k, face.positions(uv)))
        ends = [s for part in joined if self._is_long(k, line.part(*part)) for s in part]
        parts = (line.part(*part) for part in np.reshape([0.0, *ends, line.length], (-1, 2)))
        return [part for part in parts if self._is_long(k, part)] if ends else [line]

    def turns(self) -> list[tuple[int, int, bool]]:
        """For each butt joint, its two patches and whether their normals a_u × a_v disagree."""
        links = []
        for here, there, _ in filter(lambda joint: joint.is_butt, self.joints):
            # They agree if the other's outline, which has its material on the left too, runs the other way.
            k, i = Polyline(there).patch, np.searchsorted(here.s, here.length / 2).clip(1)
            middle, step = (there[i] + there[i - 1]) / 2 - [2 * k, 0], there[i] - there[i - 1]
            sides = middle + np.outer([1, -1], [-step[1], step[0]]) * 1e-3 / np.linalg.norm(step)
            left, right = (self._faces[k].patch.trim or Trim()).contains(sides)
            links.append((here.patch, k, bool(left and not right)))
        return links

    def _seam_partners(self, k: int, curve: Curve) -> set[Edge]:
        return set() if curve.side is None else self._partners[Edge(k, curve.side)]

    def _is_long(self, k: int, line: Polyline) -> bool:
        return _length(self._faces[k].positions(line.at(line.divided(0.1)))) > _POINT * self._tolerance

    def _is_joined(self, k: int, x: np.ndarray) -> np.ndarray:
        if k not in self._rims:
            self._rims[k] = Rim(self._faces[k].tiles, self._joined[k])
        return self._rims[k].closest(x)[1] <= 1.5 * self._tolerance

    def _follow(self, k: int, curve: Curve) -> None:
        """Join a curve of patch k to whatever it touches."""
        face, line, partners = self._faces[k], curve.line, self._seam_partners(k, curve)
        name = topology.qualified(curve.name or topology.SIDES[curve.side or 0], k, len(self._faces))
        uv = line.at(line.length * _T)
        x = face.patch.at(uv)
        limit = np.minimum(GAP_TO_DIAGONAL * self._diagonal, GAP_TO_PATCH * _size(face.patch, uv, x, curve))

        if face.patch.trim is None and not partners and curve.side is not None:
            opposite = face.patch.at(np.where(np.arange(2) == curve.side // 2, 1 - uv, uv))
            distance = np.linalg.norm(x - opposite, axis=1)
            if (distance < limit).mean() >= _LEAST_GAP and np.ptp(opposite, axis=0).max() > self._tolerance:
                self._refuse_gap(x, distance * (distance < limit), name, "the opposite edge")

        for other, closest in self._neighbours(k, uv, x, np.maximum(limit, self._tolerance), partners):
            _, distance, on_rim = closest(x)
            # An edge may pass over a face more closely than it may pass another edge, as a handle does.
            near = distance < limit * np.where(on_rim, 1.0, 0.1)
            touching = distance <= self._tolerance
            if (near & ~touching).mean() >= _LEAST_GAP:
                self._openings.append(
                    (k, x, np.where(near & ~touching, distance, 0.0), name, f"patch {other}")
                )
            if touching.sum() > 1:
                self._join(k, line, name, other, closest)

    def _neighbours(
        self, k: int, uv: np.ndarray, x: np.ndarray, reach: np.ndarray, partners: set[Edge]
    ) -> Iterator[tuple[int, Closest]]:
        """The patches within reach of some points of patch k, and how to find the closest points on them."""
        for other, face in enumerate(self._faces):
            if other not in {k, *(edge.patch for edge in partners)} and (face.reach(x) <= reach).sum() > 1:
                yield other, face.closest
        # A trimmed patch may close up on itself, from one end of a parameter's range to the other.
        face = self._faces[k]
        for d in range(2) if face.patch.trim is not None and not partners else ():
            if uv[:, d].max() < 0.4:
                rim = Rim(face.tiles, [line for curve in face.curves for line in _beyond(curve.line, d, 0.6)])
                yield k, lambda x, rim=rim: (*rim.closest(x), np.ones(len(x), bool))  # type: ignore[misc]

    def _join(self, k: int, line: Polyline, name: str, other: int, closest: Closest) -> None:
        face = self._faces[k]

        def image(s: np.ndarray) -> np.ndarray:
            x = face.positions(line.at(s))
            uv, distance, _ = closest(x)
            is_new = ~(self._is_joined(k, x) & self._is_joined(other, x))
            return np.where(((distance <= self._tolerance) & is_new)[:, None], uv, np.nan)

        for s, there in traced(image, line.divided(line.length / 128), 1e-5):
            keep = distinct(line.at(s))
            here, there = Polyline(line.at(s)[keep]), there[keep]
            if not self._is_long(k, here):
                continue
            if other != k:
                self._touching.append((k, here, name, other))
            x = face.positions(here.at(here.length * _T))
            is_butt = np.median(self._faces[other].rim.closest(x)[1]) <= 1.5 * self._tolerance
            shift = np.array([2.0, 0.0])
            self.joints.append(Joint(Polyline(here.uv + k * shift), there + other * shift, bool(is_butt)))
            for patch, part in ((k, here), (other, Polyline(there))):
                self._joined[patch].append(part)
                self._jointed.add(patch)
                self._rims.pop(patch, None)

    def _refuse_overlap(self, k: int, line: Polyline, name: str, other: int) -> None:
        """Raise if patch k goes on within the other one, behind a curve on which they touch."""
        s = line.length * _T
        a = self._faces[k].tiles.evaluate(line.at(s), 3)
        normal = _unit(np.cross(a[:, 1], a[:, 2]))
        inward = _unit(np.cross(normal, (line.tangent(s)[:, None] @ a[:, 1:])[:, 0]))
        uv, distance, _ = self._faces[other].closest(a[:, 0] + 3 * self._tolerance * inward)
        b = self._faces[other].tiles.evaluate(uv, 3)
        parallel = abs(np.vecdot(normal, _unit(np.cross(b[:, 1], b[:, 2])))) > 0.999
        if (overlap := parallel & (distance <= self._tolerance)).mean() > 0.5:
            raise InputError(
                f"Patches {k} and {other} lie on top of each other behind edge {name}, near "
                f"{self._place(a[overlap, 0][overlap.sum() // 2])}. Trim one of them back, or leave it out."
            )

    def _refuse_gap(self, x: np.ndarray, distance: np.ndarray, edge: str, to: str) -> None:
        widest = distance.argmax()
        raise InputError(
            f"There is a gap of up to {distance[widest]:.3g} between edge {edge} and {to}, near "
            f"{self._place(x[widest])}. Close it in the CAD program, to within {self._tolerance:.1g}, or "
            f"set tolerance to {2 * distance[widest]:.2g} to join across it. "
            "If it is a slit, set join to false."
        )

    def _place(self, x: np.ndarray) -> str:
        digits = 6 - int(np.log10(self._diagonal))
        return "({:.4g}, {:.4g}, {:.4g})".format(*x.round(digits) + 0.0)


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True).clip(1e-300)


def _length(x: np.ndarray) -> float:
    return float(np.linalg.norm(np.diff(x, axis=0), axis=1).sum())


def _size(patch: Patch, uv: np.ndarray, x: np.ndarray, curve: Curve) -> np.ndarray:
    """At points of a curve, the lesser of its length and the patch's width behind it."""
    if patch.trim is None and curve.side is not None:
        middle = patch.at(np.where(np.arange(2) == curve.side // 2, 0.5, uv))
    else:
        assert patch.trim is not None
        depth = 2 * patch.trim.region.area / patch.trim.region.length
        inward = curve.line.tangent(curve.line.length * _T) @ [[0, 1], [-1, 0]]
        middle = patch.at((uv + depth * inward).clip(0, 1))
    return np.minimum(_length(x), 2 * np.linalg.norm(x - middle, axis=1))


def _beyond(line: Polyline, direction: int, value: float) -> list[Polyline]:
    """The stretches of a curve on which u or v exceeds a value."""
    uv = line.at(line.divided(0.05))
    runs = np.split(uv, np.flatnonzero(np.diff(uv[:, direction] > value)) + 1)
    return [Polyline(run) for run in runs if len(run) > 1 and run[0, direction] > value]
