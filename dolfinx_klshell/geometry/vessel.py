"""Coordinates on a bent tube: the angle about its centreline, and the length along it."""

from itertools import combinations

import numpy as np

from .._errors import InputError
from .cloud import components, place
from .net import Net
from .regression import Axis

_STATIONS = 2000


class Centreline:
    """The centreline between the two borders of a net that lie furthest apart.

    It runs in the positive direction of the coordinate along which it is longest.

    Attributes:
        period: The mean circumference.
    """

    def __init__(self, net: Net) -> None:
        ends = _ends(net)
        chord = net.nodes[ends[1]].mean(axis=0) - net.nodes[ends[0]].mean(axis=0)
        start, end = ends if chord[np.abs(chord).argmax()] > 0 else ends[::-1]
        # Slices of equal potential are cross-sections, and a fit through all their nodes finds the centres.
        t = (_potential(net, start, end).argsort().argsort() + 0.5) / len(net.nodes)
        slices = [net.nodes[(t * 12).astype(int) == k] for k in range(12)]
        length = np.linalg.norm(np.diff([x.mean(axis=0) for x in slices], axis=0), axis=1).sum()
        radius = 0.9 * len(net.nodes) * net.step**2 / (2 * np.pi * max(length, net.step))
        spans = int(np.clip(length / (2 * radius), 0, 40))
        axis = Axis(spans, 3) if spans else Axis(1, 1)
        stations = axis.matrix(np.linspace(0, 1, _STATIONS))
        self._follow(stations @ np.linalg.lstsq(axis.matrix(t), net.nodes)[0])
        # Then a node is centre + radius × normal, across the line. So no window pushes the centre away.
        for _ in range(3):
            _, s, along = self._polar(net.nodes)
            across = net.normals - (net.normals * along).sum(axis=1, keepdims=True) * along
            across /= np.linalg.norm(across, axis=1, keepdims=True).clip(0.1)
            N = axis.matrix((s - s.min()) / np.ptp(s))
            terms = np.hstack([np.kron(np.eye(3), N), (across.T[..., None] * N).reshape(-1, axis.count)])
            self._follow(stations @ np.linalg.lstsq(terms, net.nodes.T.ravel())[0].reshape(4, -1)[:3].T)
        self.period = 2 * np.pi * float(np.abs(self._polar(net.nodes)[0]).mean())

    def _follow(self, x: np.ndarray) -> None:
        """Take the line through some stations, with a frame that does not twist."""
        from scipy.spatial import KDTree

        steps = np.gradient(x, axis=0)
        lengths = np.linalg.norm(steps, axis=1).clip(1e-100)
        self._x, self._along, self._s, self._tree = x, steps / lengths[:, None], np.cumsum(lengths), KDTree(x)
        self._across = np.empty_like(x)
        across = np.eye(3)[int(np.abs(self._along[0]).argmax() == 0)]
        for k, tangent in enumerate(self._along):
            across = across - (across @ tangent) * tangent
            self._across[k] = across = across / (np.linalg.norm(across) or 1.0)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """The coordinates (n, 2) around, from 0 to `period`, and along. Their normal points outward."""
        radial, s, _ = self._polar(points)
        return np.column_stack([np.angle(radial) / (2 * np.pi) % 1 * self.period, s])

    def _polar(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The complex position in the cross-section, the length along the line, and its tangent."""
        k = self._tree.query(points)[1]
        offset, along, across = points - self._x[k], self._along[k], self._across[k]
        radial = (offset * (across + 1j * np.cross(along, across))).sum(axis=1)
        return radial, self._s[k] + (offset * along).sum(axis=1), along


def refuse_branches(net: Net) -> None:
    """Raise if a front that sweeps the net from one end splits into two tubes."""
    from scipy.sparse.csgraph import dijkstra

    depth = dijkstra(net.graph(), indices=_ends(net)[0], min_only=True)
    for level in np.arange(2 * net.step, depth.max(), net.step):
        ahead = depth > level
        labels = components(len(depth), net.links[ahead[net.links].all(axis=1)])
        arms = [labels == k for k in np.flatnonzero(np.bincount(labels) >= 15)]
        # The normals of a ring cancel, and those of a flap do not.
        mouths = [arm & (depth < level + 2 * net.step) for arm in arms]
        rings = [net.nodes[m] for m in mouths if np.linalg.norm(net.normals[m].mean(axis=0)) < 0.5]
        if len(rings) > 1:
            first, second = sorted(rings, key=len)[:2]
            nearest = np.linalg.norm(first[:, None] - second, axis=2).min(axis=1).argmin()
            raise InputError(
                f"The vessel branches near {place(first[nearest])}, and one patch can follow only a single "
                "tube. Cut the branch off at its root, which leaves a hole, or use a part without it."
            )


def _ends(net: Net) -> tuple[np.ndarray, np.ndarray]:
    """Of the longest borders, the two that enclose the most surface between them."""
    from scipy.sparse.csgraph import dijkstra

    borders, graph = net.borders[:8], net.graph()
    depths = [dijkstra(graph, indices=nodes, min_only=True) for nodes in borders]
    # Around an end the normals cancel, and around a window they do not.
    ring = [1.01 - np.linalg.norm(net.normals[nodes].mean(axis=0)) for nodes in borders]
    i, j = max(
        combinations(range(len(borders)), 2),
        key=lambda ij: depths[ij[0]][borders[ij[1]]].mean() * ring[ij[0]] * ring[ij[1]],
    )
    return borders[i], borders[j]


def _potential(net: Net, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """The harmonic function that is about 0 on the nodes `start` and 1 on `end`."""
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import spsolve

    links, held, load = net.graph(np.ones(len(net.links))), *np.zeros((2, len(net.nodes)))
    held[start] = held[end] = load[end] = 10.0
    return spsolve((diags_array(np.ravel(links.sum(axis=1)) + held) - links).tocsc(), load)
