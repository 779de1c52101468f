"""A support whose edges follow the measured displacement.

The displacement u and its derivative u' across the edge are smoothed at stations that depend on the surface's
shape alone, and joined by cubic splines. Every mesh then interpolates these same curves: u with its outer row
of control points, and u' with the next row, from which a clamp takes its normal. On curves that cross the
cells, the control points around them are fitted to u and u' instead.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.fem.loads import Edges
from dolfinx_klshell.fem.supports import Clamped, Motion, Pinned
from dolfinx_klshell.geometry import BezierMesh, Surface, smoothing, splines
from dolfinx_klshell.geometry.extension import least_squares
from dolfinx_klshell.geometry.patch import along
from dolfinx_klshell.geometry.polyline import Polyline
from dolfinx_klshell.geometry.segments import curve_points
from dolfinx_klshell.inverse.data.measurement import Measurement

_SAMPLE = 200_000  # points of each measurement that every rank holds
_STATIONS = 48  # on a length of the surface's diagonal
_LEFT = np.array([[0.0, 1.0], [-1.0, 0.0]])  # turns a row (u, v) by a right angle


def Measured(
    edges: Edges,
    measurements: Measurement | Sequence[Measurement],
    *,
    components: str | None = None,
    rotation: bool | None = None,
    neighbours: int | None = None,
    max_gap: float | None = None,
) -> Pinned | Clamped:
    """A support that moves edges as they were measured, so that a window can be analysed alone. Collective.

    The edges follow a smooth fit that sheds outliers and also uses the points beyond them. Between load
    levels they move linearly, from zero. Displacements alone cannot tell a stiffness: the model also needs
    a load or a measured reaction.

    Args:
        edges: "all", an edge's name, or a list.
        measurements: The load levels. Those at the same load factor are pooled.
        components: The components that are held; by default all that were measured.
        rotation: Whether the rotation about the edges follows too, as a cut through a bent shell needs. By
            default it does if x, y and z are held. Turn it off where the real edge is hinged.
        neighbours: How many points each local fit uses. By default cross-validation chooses.
        max_gap: How far from the data an edge may lie. By default four times the spacing of the points, but
            between 5 and 15 % of the surface's diagonal.
    """
    given = [measurements] if isinstance(measurements, Measurement) else list(measurements)
    if not all(isinstance(item, Measurement) for item in given) or not any(m.load_factor for m in given):
        raise InputError("A measured support needs measurements, at least one of them under load.")
    if not (given := [item for item in given if item.tracked]):
        raise InputError("A measured support needs tracked points: a scan does not tell how an edge moved.")
    if neighbours is not None and not (isinstance(neighbours, Integral) and 20 <= neighbours <= 10_000):
        raise InputError(f"neighbours is a whole number from 20 to 10000, not {neighbours!r}.")
    if max_gap is not None and not (isinstance(max_gap, Real) and max_gap > 0):
        raise InputError(f"max_gap is a positive length, not {max_gap!r}.")

    columns = min(item.displacements.shape[1] for item in given)
    has = [(item.name, item.components) for item in given]
    if components is None:
        components = "".join(axis for axis in "xyz" if all(axis in own for _, own in has))
    for name, own in has:
        wanted = "xyz" if rotation or not components else str(components)
        if missing := [axis for axis in "xyz" if axis in wanted and axis not in own]:
            raise InputError(
                f"{name} has no {missing[0]} displacement, so a measured support can follow only "
                f"{' and '.join(own)}, and no rotation. Hold {missing[0]} with another support."
            )
    levels = [
        _Level.pooled([item for item in given if item.load_factor == factor], columns)
        for factor in sorted({item.load_factor for item in given})
    ]
    clamped = set(str(components)) == set("xyz") if rotation is None else rotation
    motion = _MeasuredMotion(edges, levels, neighbours, max_gap)
    return (Clamped if clamped else Pinned)(edges, components=components, displacement=motion)


@dataclass(frozen=True, eq=False)
class _Level:
    """The points of one load level, the same on every rank."""

    name: str
    load_factor: float
    points: np.ndarray
    displacements: np.ndarray
    weights: np.ndarray
    reactions: dict[tuple[str, str], float]

    @classmethod
    def pooled(cls, measurements: Sequence[Measurement], components: int) -> "_Level":
        """Collective."""
        dimension, parts = min(item.points.shape[1] for item in measurements), []
        for item in measurements:
            carrier, u = copy.copy(item), item.displacements[:, :components]
            weights = np.ones(len(u)) if item.weights is None else item.weights.mean(axis=1)
            carrier.displacements = np.column_stack([u, weights])  # so that both are sampled together
            points, columns = carrier.sample(_SAMPLE)
            parts.append(np.hstack([points[:, :dimension], columns]))
        rows = np.concatenate(parts)
        rows, name = rows[rows[:, -1] > 0], " and ".join(item.name for item in measurements)
        if len(rows) < 20:
            raise InputError(f"{name}: a measured support needs at least 20 points, not {len(rows)}.")
        forces = {
            (edge, axis): R
            for m in measurements
            for edge, force in m.reactions.items()
            for axis, R in force.items()
        }
        x, u, weights = rows[:, :dimension], rows[:, dimension:-1], rows[:, -1]
        return cls(name, measurements[0].load_factor, x, u, weights, forces)


class _Stations:
    """Points along edges, with a frame (along, across, normal) and the tangent that leads into the patch.

    Attributes:
        curves: For each curve its edge's name, its polyline, and its stations' parameters and numbers.
    """

    def __init__(self, surface: Surface, edges: Sequence[str]) -> None:
        self.curves: list[tuple[str, Polyline, np.ndarray, slice]] = []
        self.on_whole_sides = all(map(surface.is_whole_side, edges))
        parts, count = [], 0
        for name in edges:
            for line in surface.curves(name):
                if self.on_whole_sides and (line.uv[0] > line.uv[-1]).any():  # run with the parameter
                    line, sense = Polyline(line.uv[::-1]), -1
                else:
                    sense = 1
                path = surface.evaluate(line.at(np.linspace(0, line.length, 33)))
                length = np.linalg.norm(np.diff(path, axis=0), axis=1).sum()
                turns = int(2 * np.ptp(np.cumsum(line.turns)))
                s = np.linspace(0, line.length, 4 + turns + int(_STATIONS * length / surface.diagonal))
                self.curves.append((name, line, s, slice(count, count := count + len(s))))
                # At poles and flattened corners the frame exists only as a limit from inside.
                uv, corner, t = line.at(s), np.array([2 * line.patch, 0]), line.tangent(s)[:, None]
                a = surface.evaluate(uv.clip(corner + 1e-6, corner + 1 - 1e-6), 1)[:, 1:]
                parts.append([surface.evaluate(uv), (t @ a)[:, 0], sense * (t @ _LEFT @ a)[:, 0]])
        self.x, tangent, self.inward = np.concatenate(parts, axis=1)
        self.edge = np.concatenate([[name] * len(s) for name, _, s, _ in self.curves])
        normal = np.cross(tangent, self.inward)
        self.frame = np.stack([tangent, np.cross(normal, tangent), normal], axis=1)
        self.frame /= np.linalg.norm(self.frame, axis=2, keepdims=True).clip(1e-300)


class _MeasuredMotion(Motion):
    def __init__(
        self,
        edges: Edges,
        levels: Sequence[_Level],
        neighbours: int | None,
        max_gap: float | None,
        origin: float = 0.0,
    ) -> None:
        self._edges, self._given, self._neighbours, self._max_gap = edges, levels, neighbours, max_gap
        self._levels = [level for level in levels if level.load_factor != origin]
        if not self._levels:
            raise InputError("A measured support needs a measurement at another load than the reference's.")
        self._factors = np.array(sorted([origin, *(level.load_factor for level in self._levels)]))
        self._of_shape: WeakKeyDictionary[object, tuple[_Stations, np.ndarray]] = WeakKeyDictionary()
        self._of_mesh: WeakKeyDictionary[BezierMesh, np.ndarray] = WeakKeyDictionary()

    def __repr__(self) -> str:
        return f"<measured in {', '.join(level.name for level in self._levels)}>"

    def since(self, reference_load_factor: float) -> Motion:
        return _MeasuredMotion(
            self._edges, self._given, self._neighbours, self._max_gap, reference_load_factor
        )

    def reactions(self, load_factor: float) -> dict[tuple[str, str], float]:
        from scipy.interpolate import PchipInterpolator

        curves: dict[tuple[str, str], dict[float, float]] = {}
        for level in self._given:
            for key, R in level.reactions.items():
                curves.setdefault(key, {0.0: 0.0})[level.load_factor] = R
        return {
            key: float(PchipInterpolator(*np.transpose(sorted(curve.items())))(load_factor))
            for key, curve in curves.items()
            if len(curve) > 1
        }

    def control_values(self, mesh: BezierMesh, load_factor: float) -> np.ndarray:
        if mesh not in self._of_mesh:
            stations, fitted = self._smoothed(mesh.surface)
            place = _on_sides if stations.on_whole_sides else _on_curves
            self._of_mesh[mesh] = place(mesh, stations, fitted)
        values, factors = self._of_mesh[mesh], self._factors
        k = np.searchsorted(factors, load_factor).clip(1, len(factors) - 1)
        share = (load_factor - factors[k - 1]) / (factors[k] - factors[k - 1])
        return (1 - share) * values[:, k - 1] + share * values[:, k]

    def _smoothed(self, surface: Surface) -> tuple[_Stations, np.ndarray]:
        """The stations, and at them u and its slopes along x, y and z, (stations, 4, load factors, 3)."""
        shape = surface._boundary  # what all meshes of one surface share
        if shape not in self._of_shape:
            stations = _Stations(surface, surface.edge_names(self._edges))
            fitted = np.zeros((len(stations.x), 4, len(self._factors), 3))
            for level in self._levels:
                k, components = self._factors.searchsorted(level.load_factor), level.displacements.shape[1]
                fitted[:, :, k, :components] = self._fit(level, stations, surface.diagonal)
            self._of_shape[shape] = stations, fitted
        return self._of_shape[shape]

    def _fit(self, level: _Level, stations: _Stations, diagonal: float) -> np.ndarray:
        """The displacement and its gradient within the surface, (stations, 4, components)."""
        from scipy.spatial import KDTree

        dimension, tree = level.points.shape[1], KDTree(level.points)
        x = stations.x[:, :dimension]
        frame = stations.frame if dimension == 3 else np.eye(2)[None]
        distance, nearest = tree.query(x, min(self._neighbours or smoothing.MAX_NEIGHBOURS, tree.n))

        spacing = np.median(tree.query(level.points[nearest[:, 19]], 13)[0][:, -1]) / 2
        limit = self._max_gap or np.clip(4 * spacing, 0.05 * diagonal, 0.15 * diagonal)
        worst = distance[:, 2].argmax()  # one or two points may be strays
        if distance[worst, 2] > limit:
            place = ", ".join(f"{value:.4g}" for value in x[worst].round(6 - int(np.log10(diagonal))))
            raise InputError(
                f"{level.name}: the measured edge {stations.edge[worst]} has no data near ({place}). The "
                f"nearest points are {distance[worst, 2]:.3g} away, and max_gap is {limit:.3g}. Check the "
                "units and the frame, move the edge into the measured region, or raise max_gap."
            )

        offsets = (level.points[nearest] - x[:, None]) @ frame.mT
        fit = smoothing.local_fit(
            offsets, level.displacements[nearest], level.weights[nearest], choose=self._neighbours is None
        )
        gradient = np.pad(frame[:, :2].mT @ fit[:, 1:], [(0, 0), (0, 3 - dimension), (0, 0)])
        return np.concatenate([fit[:, :1], gradient], axis=1)


def _on_sides(mesh: BezierMesh, stations: _Stations, fitted: np.ndarray) -> np.ndarray:
    """The control values (points, load factors, 3); zero but for two rows along each edge."""
    from scipy.interpolate import CubicSpline

    values, outer = np.zeros((len(mesh.points), *fitted.shape[2:])), []
    pairs = np.stack([fitted[:, 0], np.einsum("si,si...->s...", stations.inward, fitted[:, 1:])], axis=1)
    for name, _, t, numbers in stations.curves:
        number, side = mesh.surface.edge(name)
        patch = mesh.surface.patches[number]
        ids, weights = _rows_from(side, mesh.net(number)), _rows_from(side, patch.weights)
        knots, across = patch.knots[along(side)], splines.greville(patch.knots[side // 2])
        s, depth = splines.greville(knots), abs(np.diff(across)[-(side % 2)])
        u, slope = CubicSpline(t, pairs[numbers])(s).swapaxes(0, 1)

        # The rational field times the weight function W is a plain spline.
        W = splines.evaluate(knots, weights[:2].T, s).T[..., None, None]
        N = splines.evaluate(knots, np.eye(len(s)), s)
        first, second = (
            np.linalg.solve(N * weights[row], samples.reshape(len(s), -1)).reshape(u.shape)
            for row, samples in enumerate([W[0] * u, W[1] * u + depth * W[0] * slope])
        )
        values[ids[1]] = second
        outer.append((ids[0], first))
    for points, first in outer:  # last, because second rows cross them at corners and poles
        values[points] = first
    return values


def _on_curves(mesh: BezierMesh, stations: _Stations, fitted: np.ndarray) -> np.ndarray:
    """The same for any curves; zero but in the cells that they cross."""
    rows, samples, flat = [], [], fitted.reshape(len(fitted), 4, -1)
    for _, line, s, numbers in stations.curves:
        points = curve_points(mesh, [line])
        (uv,), (cells,) = points.uv, points.cells
        a, basis = mesh.surface.evaluate(uv, 1), mesh.basis(cells, uv, 1)

        # From the stations before and after, by the trapezoidal rule: exact for any quadratic.
        before = (np.searchsorted(s, points.s) - 1).clip(0, len(s) - 2)
        near, share = numbers.start + before[:, None] + [0, 1], (points.s - s[before]) / s[1]
        shares = np.column_stack([1 - share, share])
        gradient = np.einsum("pn,pnik->pik", shares, flat[near, 1:])
        rise = np.einsum("pni,pnik->pnk", a[:, :1] - stations.x[near], flat[near, 1:] + gradient[:, None]) / 2
        u = np.einsum("pn,pnk->pk", shares, flat[near, 0] + rise)

        # The slope is taken over a tenth of a cell, so that the displacement counts most.
        size = np.diff(mesh.boxes[cells])[..., 0]
        along_cell = points.tangent / size
        speed = np.linalg.norm(along_cell, axis=1, keepdims=True)
        step, root = (
            (0.1 * size * (along_cell / speed @ _LEFT))[:, None],
            np.sqrt(points.weight[:, None] * speed),
        )
        rows += [mesh.sampling(cells, root * N) for N in (basis[:, 0], (step @ basis[:, 1:])[:, 0])]
        samples += [root * u, root * (step @ a[:, 1:] @ gradient)[:, 0]]
    return least_squares(mesh, sparse.vstack(rows, "csr"), np.vstack(samples)).reshape(-1, *fitted.shape[2:])


def _rows_from(side: int, net: np.ndarray) -> np.ndarray:
    """A patch's array (nu, nv) as rows that run along a side, the outermost first."""
    return (net if side < 2 else net.T)[:: (-1) ** side]
