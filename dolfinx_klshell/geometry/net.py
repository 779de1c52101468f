"""A coarse, even net of nodes over a cloud, which tells how the surface hangs together."""

from functools import cached_property
from typing import Any

import numpy as np

from .cloud import components

NODES = 2500  # about; enough for the shape, and so few that each averages out some noise

_NEIGHBOURS = 12
_OPEN_ANGLE = np.radians(125)  # a node that sees no neighbour over a wider angle lies on a border


class Net:
    """The nodes on the largest connected part of a cloud.

    Attributes:
        nodes: Their positions, (n, 3).
        step: The usual distance between them.
        links: The pairs of neighbours, (k, 2).
        normals: Unit normals that all point to the same side, (n, 3).
        triangles: The fans around all nodes, (m, 3), counterclockwise about the normals. They overlap.
        on_border: Whether each node lies on a border.
    """

    def __init__(self, points: np.ndarray, spacing: float) -> None:
        radius = spacing * max(1.2, np.sqrt(0.7 * len(points) / NODES))
        # Slices of a tomograph lie further apart than their points, and a net must bridge them.
        for _ in range(6):
            nodes = _spread(points, radius)
            self._connect(nodes)
            if len(nodes) < 200 or (len(self.nodes) > 0.6 * len(nodes) and self.on_border.mean() < 0.4):
                break
            radius *= 1.5

    def _connect(self, nodes: np.ndarray) -> None:
        from scipy.spatial import KDTree

        distance, index = KDTree(nodes).query(nodes, min(_NEIGHBOURS + 1, len(nodes)))
        usual = np.median(distance[:, min(4, len(nodes) - 1)][index], axis=1, keepdims=True)
        near = distance <= 1.8 * usual
        links = np.column_stack([np.nonzero(near)[0], index[near]])
        labels = components(len(nodes), links)
        kept = labels == np.bincount(labels).argmax()
        number = np.cumsum(kept) - 1
        self.nodes, self.step = nodes[kept], float(np.median(usual))
        self.links = np.unique(
            np.sort(number[links[kept[links[:, 0]] & (np.diff(links)[:, 0] != 0)]]), axis=0
        )
        index, near = number[np.where(near, index, index[:, :1])[kept]], near[kept]

        offsets = self.nodes[index] - self.nodes[:, None]
        axes = np.linalg.eigh(offsets.mT @ offsets).eigenvectors
        self.normals = self._turned_alike(axes[..., 0])
        tangent = axes[..., 2] + 1j * np.cross(self.normals, axes[..., 2])

        # Sort the neighbours by angle. Those that are too far repeat the nearest, and so span no triangle.
        nearest = min(1, index.shape[1] - 1)
        index = np.where(near, index, index[:, nearest, None])[:, nearest:]
        angle = np.angle(np.einsum("nki,ni->nk", self.nodes[index] - self.nodes[:, None], tangent))
        index, angle = np.take_along_axis(index, angle.argsort(axis=1), 1), np.sort(angle, axis=1)
        opening = np.diff(angle, axis=1, append=angle[:, :1] + 2 * np.pi)
        self.on_border = opening.max(axis=1) > _OPEN_ANGLE
        i, k = np.nonzero((opening > 0.3) & (opening <= _OPEN_ANGLE))
        self.triangles = np.column_stack([i, index[i, k], np.roll(index, -1, axis=1)[i, k]])

    def _turned_alike(self, normals: np.ndarray) -> np.ndarray:
        """Hand the orientation on between the most nearly parallel neighbours (Hoppe et al., 1992)."""
        from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

        cosine = np.einsum("ki,ki->k", *normals[self.links.T])
        order, parent = breadth_first_order(minimum_spanning_tree(self.graph(2 - np.abs(cosine))), 0, False)
        normals = normals.copy()
        for i in order[1:]:
            if normals[i] @ normals[parent[i]] < 0:
                normals[i] *= -1
        return normals

    def graph(self, weights: np.ndarray | None = None) -> Any:
        """The symmetric sparse matrix of a value on each link: by default, its length."""
        from scipy.sparse import csr_matrix

        if weights is None:
            weights = np.linalg.norm(np.subtract(*self.nodes[self.links.T]), axis=1)
        half = csr_matrix((weights, tuple(self.links.T)), shape=(len(self.nodes),) * 2)
        return half + half.T

    @cached_property
    def borders(self) -> list[np.ndarray]:
        """The nodes of each border, the longest first."""
        from scipy.spatial import KDTree

        nodes = np.flatnonzero(self.on_border)
        close = KDTree(self.nodes[nodes]).query_pairs(3 * self.step, output_type="ndarray")
        labels = components(len(nodes), close)
        sizes = np.bincount(labels)
        return [nodes[labels == k] for k in np.argsort(-sizes, kind="stable") if sizes[k] >= 5]

    @cached_property
    def shapes(self) -> np.ndarray:
        """Each triangle laid flat, as three complex corners, (m, 3)."""
        a, b, c = self.nodes[self.triangles.T]
        base = np.linalg.norm(b - a, axis=1)
        tip = ((b - a) * (c - a)).sum(axis=1) + 1j * np.linalg.norm(np.cross(b - a, c - a), axis=1)
        return np.column_stack([0 * base, base, tip / base])

    def interpolated(self, values: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Nodal values (n, k) at other points, by moving least squares in the tangent plane."""
        from scipy.spatial import KDTree

        distance, index = KDTree(self.nodes).query(points, min(_NEIGHBOURS, len(self.nodes)))
        weights = (1.001 - (distance / distance[:, -1:]) ** 2)[..., None] ** 2
        weights /= weights.sum(axis=1, keepdims=True)
        centre, mean = (weights * self.nodes[index]).sum(axis=1), (weights * values[index]).sum(axis=1)
        offsets = self.nodes[index] - centre[:, None]
        spread, axes = np.linalg.eigh((weights * offsets).mT @ offsets)
        slopes = (weights * offsets @ axes[..., 1:]).mT @ values[index]
        along = np.einsum("ni,nij->nj", points - centre, axes[..., 1:]) / (
            spread[:, 1:] + 1e-9 * self.step**2
        )
        return mean + np.einsum("nj,njk->nk", along, slopes)


def _spread(points: np.ndarray, radius: float) -> np.ndarray:
    """Nodes about `radius` apart, each the mean of the points around it."""
    from scipy.spatial import KDTree

    tree, covered, seeds = KDTree(points), np.zeros(len(points), dtype=bool), []
    for i in np.random.default_rng(0).permutation(len(points)):
        if not covered[i]:
            covered[tree.query_ball_point(points[i], radius)] = True
            seeds.append(i)
    return np.array([points[near].mean(axis=0) for near in tree.query_ball_point(points[seeds], radius / 2)])
