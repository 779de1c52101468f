"""A surface of flat triangles, as scanners and STL files give it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .cloud import as_points, components, place

CREASE = np.radians(35)  # a sharper bend between two triangles is an edge of a solid

_COINCIDENT = 1e-7  # of the diagonal: STL repeats each vertex, in single precision


@dataclass(frozen=True, eq=False)
class Triangles:
    """Points (n, 3), and the three corners of each triangle (m, 3)."""

    points: np.ndarray
    corners: np.ndarray

    @classmethod
    def cleaned(cls, points: ArrayLike, corners: ArrayLike) -> "Triangles":
        """With coincident points merged, repeated triangles dropped, and all turned like their neighbours."""
        from scipy.spatial import KDTree

        x, index = as_points(points, "The vertices", 3), np.asarray(corners)
        if index.dtype.kind not in "iu" or index.shape[1:] != (3,) or ((index < 0) | (index >= len(x))).any():
            raise InputError(f"Each triangle must be three numbers of vertices, from 0 to {len(x) - 1}.")
        x, same = np.unique(x, axis=0, return_inverse=True)
        reach = _COINCIDENT * np.linalg.norm(np.ptp(x, axis=0))
        labels = components(len(x), KDTree(x).query_pairs(reach, output_type="ndarray"))
        index = np.unique(labels, return_index=True)[1][labels][same.ravel()][index]
        index = index[(index != np.roll(index, 1, axis=1)).all(axis=1)]
        index = index[np.sort(np.unique(np.sort(index), axis=0, return_index=True)[1])]
        mesh = cls(x, index).part(np.arange(len(index)))
        if not mesh.area > 0:
            raise InputError("The triangles have no area.")
        return mesh._oriented()

    def part(self, chosen: np.ndarray) -> "Triangles":
        """Some of the triangles, and only their points."""
        used, corners = np.unique(self.corners[chosen], return_inverse=True)
        return Triangles(self.points[used], corners.reshape(-1, 3))

    @cached_property
    def vectors(self) -> np.ndarray:
        """Each triangle's normal times its area, (m, 3)."""
        a, b, c = self.points[self.corners.T]
        return np.cross(b - a, c - a) / 2

    @cached_property
    def areas(self) -> np.ndarray:
        return np.linalg.norm(self.vectors, axis=1)

    @cached_property
    def normals(self) -> np.ndarray:
        return self.vectors / self.areas.clip(1e-300)[:, None]

    @property
    def area(self) -> float:
        return float(self.areas.sum())

    def samples(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Points spread evenly over the area, the same on every run, and the triangle of each."""
        k = np.arange(count) + 0.5
        owner = np.searchsorted(np.cumsum(self.areas), k * self.area / count)
        # Multiples of the plastic number's inverse powers fill a square more evenly than random numbers.
        st = np.outer(k, [0.7548776662466927, 0.5698402909980532]) % 1
        s, t = np.where(st.sum(axis=1, keepdims=True) > 1, 1 - st, st).T[..., None]
        a, b, c = self.points[self.corners[owner].T]
        return a + s * (b - a) + t * (c - a), owner

    @cached_property
    def borders(self) -> list[np.ndarray]:
        """The points along each free edge, in order, with the surface on the left."""
        following: dict[int, list[int]] = {}
        for start, end in self._sides[self._pairing[1]].tolist():
            following.setdefault(start, []).append(end)
        loops = []
        path: dict[int, None] = {}
        for here in list(following):
            while following[here]:
                path[here] = None
                here = following[here].pop()
                if here in path:  # closed, perhaps at a vertex where two borders touch
                    loop = [path.popitem()[0]]
                    while loop[-1] != here:
                        loop.append(path.popitem()[0])
                    loops.append(self.points[loop[::-1]])
        return loops

    def pieces(self, crease: float = np.pi) -> list[np.ndarray]:
        """The triangles of each piece that hangs together without a sharper bend, the largest first."""
        pairs = self._pairing[0] // 3
        cosine = (self.normals[pairs[:, 0]] * self.normals[pairs[:, 1]]).sum(axis=1)
        labels = components(len(self.corners), pairs[cosine >= np.cos(crease) - 1e-9])
        members = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
        shares = np.round(np.bincount(labels, self.areas) / self.area, 6)
        return [members[k] for k in np.argsort(-shares, kind="stable") if shares[k] > 0]

    @cached_property
    def _sides(self) -> np.ndarray:
        """Start and end of the three sides of each triangle, (3 m, 2)."""
        return np.stack([self.corners, np.roll(self.corners, -1, axis=1)], axis=2).reshape(-1, 2)

    @cached_property
    def _pairing(self) -> tuple[np.ndarray, np.ndarray]:
        """The pairs of sides that coincide, (k, 2), and the sides that are free."""
        keys = np.sort(self._sides).astype(np.int64) @ [len(self.points), 1]
        order = np.argsort(keys, kind="stable")
        _, first, counts = np.unique(keys[order], return_index=True, return_counts=True)
        if (counts > 2).any():
            where = self.points[self._sides[order[first[counts > 2][0]]]].mean(axis=0)
            raise InputError(
                f"The surface branches: three or more triangles share the edge at {place(where)}. "
                "Keep one sheet there, or repair the mesh."
            )
        return order[first[counts == 2, None] + np.arange(2)], order[first[counts == 1]]

    def _oriented(self) -> "Triangles":
        """Each piece with the orientation that most of it has."""
        sides, m = self._pairing[0], len(self.corners)
        against = self._sides[sides[:, 0], 0] == self._sides[sides[:, 1], 0]
        if not against.any():
            return self
        # Triangle k is node k as it stands, and node k + m turned over.
        links = sides // 3 + np.outer(against, [0, m])
        kept, turned = components(2 * m, np.vstack([links, (links + m) % (2 * m)])).reshape(2, m)
        if (kept == turned).any():
            raise InputError("The surface has only one side, like a Möbius strip. Repair the mesh.")
        votes = np.bincount(kept, minlength=2 * m) + np.linspace(0.5, 0, 2 * m)
        flip = votes[turned] > votes[kept]
        return Triangles(self.points, np.where(flip[:, None], self.corners[:, ::-1], self.corners))
