"""Displacements measured at scattered points, at one load level."""

import copy
import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from dolfinx_klshell._errors import InputError
from dolfinx_klshell._parallel import agreed, share, total


class Measurement:
    """A measured displacement field, with the load level and the forces that belong to it.

    Rows that hold a value that is not finite are dropped, and counted.

    Args:
        points: Positions, (n, 3); or (n, 2), on the surface as it is seen along z. With those, a third
            component of the displacements needs `weights`.
        displacements: (n, 2) or (n, 3). With two components only x and y are compared. Left out if the
            points are not `tracked`.
        load_factor: The factor on the model's loads at which the field was measured.
        reactions: Net forces of supports on the shell, by edge and axis: `{"u1": {"x": 1.96}}`.
        weights: Non-negative factors on the squared residuals: (n,), (components,) or (n, components).
            Where n equals the number of components, a flat array is read per component; give (n, 1) to
            weigh the points. A component with zero weight counts as not measured.
        coordinates: Whether `points` are "reference" or "deformed" positions.
        tracked: False for a scan: `points` lie on the deformed surface, and nobody knows where they were.
        crop: Use only the points that lie on the surface, however many do not.
        max_distance: How far from the surface a point may lie. By default 2 % of the surface's diagonal.
        name: What messages and reports call the measurement.
        comm: With `None`, every rank holds the same whole arrays. Otherwise the arrays are this rank's
            share, possibly empty; shares follow each other in rank order, and construction is collective.
        source: What a reader understood of the file. Its `notes` and `warnings` go into the results.

    Attributes:
        points: Reference positions of the valid points; this rank's share if there is a `comm`.
            Deformed positions if they are not `tracked`.
        displacements: Their displacements; zeros if they are not `tracked`.
        weights: `None`, or (n, components).
        count: The global number of valid points.
        dropped: The global number of dropped points.
    """

    def __init__(
        self,
        points: ArrayLike,
        displacements: ArrayLike | None = None,
        load_factor: float = 1.0,
        *,
        reactions: Mapping[str, Mapping[str, float]] | None = None,
        weights: ArrayLike | None = None,
        coordinates: str = "reference",
        tracked: bool = True,
        crop: bool = False,
        max_distance: float | None = None,
        name: str = "measurement",
        comm: MPI.Comm | None = None,
        source: Mapping[str, Any] | None = None,
    ) -> None:
        self.name, self.comm, self.crop, self.source = name, comm, bool(crop), dict(source or {})
        ranks = self._ranks
        with agreed(ranks):
            self.load_factor = _number(load_factor, f"{name}: load_factor")
            self.reactions = _reactions(reactions, name)
            self.max_distance = None if max_distance is None else _distance(max_distance, name)
            if coordinates not in ("reference", "deformed"):
                raise InputError(f'{name}: coordinates is "reference" or "deformed", not {coordinates!r}')
            self.tracked = bool(tracked)
            if self.tracked == (displacements is None):
                raise InputError(f"{name}: give displacements, or else tracked=False for points of a scan")
            x, u = _field(points, displacements, name)
            if u.shape[1] > x.shape[1] and weights is None:
                raise InputError(
                    f"{name}: beside uz, points must be (n, 3), or weights say what was measured"
                )
            w = None if weights is None else _floats(weights, f"{name}: weights")

        # A share may happen to have as many points as components, so all ranks decide together.
        layouts = ranks.allgather((x.shape[1], u.shape[1], w is None))
        per_component = ranks.allreduce(w is not None and w.shape == u.shape[1:], MPI.LAND)
        with agreed(ranks):
            if len(set(layouts)) > 1:
                raise InputError(f"{name}: all ranks must give the same columns, even with no rows")
            w = None if w is None else _weights(w, u.shape, per_component, name)

        valid = np.isfinite(x).all(axis=1) & np.isfinite(u).all(axis=1)
        if w is not None:
            valid &= np.isfinite(w).all(axis=1)
        self.points, self.displacements = x[valid], u[valid]
        self.weights = None if w is None else w[valid]
        if coordinates == "deformed":
            shared = min(x.shape[1], u.shape[1])
            self.points[:, :shared] -= self.displacements[:, :shared]

        counts = ranks.allgather(len(self.points))
        self._first = sum(counts[: ranks.rank])
        self.count: int = sum(counts)
        self.dropped: int = ranks.allreduce(len(x)) - self.count
        if self.count == 0:
            why = f"all {self.dropped} are flagged or not finite" if self.dropped else "it is empty"
            raise InputError(f"{name}: there is no valid point: {why}")

    @property
    def components(self) -> str:
        """The axes that have some weight, such as "xyz" or "z". Collective if there are weights."""
        if self.weights is None:
            return "xyz"[: self.displacements.shape[1]]
        weighted = total(self._ranks, self.weights.sum(axis=0)) > 0
        return "".join(axis for axis, is_weighted in zip("xyz", weighted, strict=False) if is_weighted)

    @property
    def _ranks(self) -> MPI.Comm:
        return MPI.COMM_SELF if self.comm is None else self.comm

    def __repr__(self) -> str:
        return f"<Measurement {self.name!r}: {self.count} points at load factor {self.load_factor:g}>"

    def local(self, comm: MPI.Comm) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """This rank's points, displacements and weights, such that `comm` holds each point once."""
        if self._ranks.size == 1:
            rows = share(comm, self.count)
        elif self._ranks.Compare(comm) in (MPI.IDENT, MPI.CONGRUENT):
            rows = slice(None)
        else:
            raise InputError(
                f"{self.name} is spread over another communicator than the shell; "
                "read it with the shell's, or with comm=MPI.COMM_SELF"
            )
        weights = None if self.weights is None else self.weights[rows]
        return self.points[rows], self.displacements[rows], weights

    def sample(self, limit: int) -> tuple[np.ndarray, np.ndarray]:
        """At most `limit` points and their displacements, the same on every rank and rank count.

        Collective if the measurement is spread over ranks.
        """
        if limit < 1:
            raise InputError(f"{self.name}: a sample needs at least one point, not {limit}")
        # A fixed stride could pick one single line of a grid.
        chosen = np.random.default_rng(0).choice(self.count, min(limit, self.count), replace=False)
        rows = np.sort(chosen) - self._first
        rows = rows[(rows >= 0) & (rows < len(self.points))]
        points, displacements = zip(
            *self._ranks.allgather((self.points[rows], self.displacements[rows])), strict=True
        )
        return np.concatenate(points), np.concatenate(displacements)

    def transformed(self, rotation: ArrayLike, translation: ArrayLike) -> "Measurement":
        """The measurement in the frame x' = `rotation` x + `translation`.

        A field of two components can only be turned in its plane. Weights that differ between components
        become the diagonal of the rotated weight matrix. Reactions name the model's edges and axes, and
        stay as they are.
        """
        R, t = _floats(rotation, "rotation"), _floats(translation, "translation")
        if t.shape not in ((2,), (3,)) or R.shape != 2 * t.shape or not np.isfinite(t).all():
            raise InputError("a frame is a 3×3 rotation and 3 finite numbers, or a 2×2 rotation and 2")
        if not np.allclose(R @ R.T, np.eye(len(t)), atol=1e-5):
            raise InputError("the rotation is not an orthogonal matrix")
        if len(t) == 2:
            R, t = np.block([[R, np.zeros((2, 1))], [np.array([0.0, 0.0, 1.0])]]), np.append(t, 0.0)
        d, c = self.points.shape[1], self.displacements.shape[1]
        if min(c, d) == 2 and np.abs(R[2, :2]).max() > 1e-6:
            lacking = "displacement" if c == 2 else "coordinate"
            raise InputError(f"{self.name} has no z {lacking}, so it can only be turned about z")

        moved = copy.copy(self)
        moved.points = self.points @ R[:d, :d].T + t[:d]
        moved.displacements = self.displacements @ R[:c, :c].T
        moved.weights = None if self.weights is None else self.weights @ (R[:c, :c] ** 2).T
        return moved


def remarks(measurements: Iterable[Measurement], kind: str) -> list[str]:
    """The "notes" or "warnings" of the readers, each once, after the names of the files that it concerns."""
    concerned: dict[str, dict[str, None]] = {}
    for measurement in measurements:
        warnings = measurement.source.get("warnings", ())
        for text in measurement.source.get(kind, ()):
            if kind == "warnings" or text not in warnings:  # a reader's notes include its warnings
                concerned.setdefault(text, {})[measurement.name] = None
    return [
        f"{first}{f' and {len(others)} more' if others else ''}: {text}"
        for text, (first, *others) in concerned.items()
    ]


def _floats(values: ArrayLike, what: str) -> np.ndarray:
    """An array of float64, in which masked entries are NaN."""
    try:
        array = np.ma.asanyarray(values)
        if array.dtype.kind == "c":
            raise TypeError("they are complex")
        return np.asarray(np.ma.filled(array.astype(np.float64, copy=False), np.nan))
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be an array of real numbers: {error}") from None


def _number(value: Any, what: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{what} must be a finite number, not {value!r}")
    return float(value)


def _distance(value: float, name: str) -> float:
    if _number(value, f"{name}: max_distance") <= 0:
        raise InputError(f"{name}: max_distance must be positive, not {value}")
    return float(value)


def _field(points: ArrayLike, displacements: ArrayLike | None, name: str) -> tuple[np.ndarray, np.ndarray]:
    x = _floats(points, f"{name}: points")
    u = np.zeros_like(x) if displacements is None else _floats(displacements, f"{name}: displacements")
    if not {x.shape[1:], u.shape[1:]} <= {(2,), (3,)} or len(x) != len(u):
        raise InputError(f"{name}: points {x.shape} and displacements {u.shape} must be (n, 3) or (n, 2)")
    return x, u


def _weights(w: np.ndarray, shape: tuple[int, ...], per_component: bool, name: str) -> np.ndarray:
    n, components = shape
    if not per_component and w.shape not in ((n,), (n, 1), shape):
        raise InputError(f"{name}: weights {w.shape} must be ({n},), ({components},) or {shape}")
    if (w < 0).any():
        raise InputError(f"{name}: weights must not be negative, and {w[w < 0][0]:g} is")
    return np.broadcast_to(w if per_component or w.ndim == 2 else w[:, None], shape)


def _reactions(reactions: Any, name: str) -> dict[str, dict[str, float]]:
    if reactions is None:
        return {}
    if not isinstance(reactions, Mapping) or not all(isinstance(f, Mapping) for f in reactions.values()):
        raise InputError(f'{name}: reactions are given by edge and axis, as in {{"u1": {{"x": 1.96}}}}')
    for edge, force in reactions.items():
        if not force or not set(force) <= set("xyz"):
            raise InputError(f"{name}: reactions on {edge} need components among x, y and z: {list(force)}")
    return {
        edge: {axis: _number(value, f"{name}: reaction {edge}.{axis}") for axis, value in force.items()}
        for edge, force in reactions.items()
    }
