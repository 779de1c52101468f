"""One tensor-product NURBS patch."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from . import splines
from .trim import Trim

MAX_DEGREE = 15


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Patch:
    """A NURBS patch over [0, 1]².

    Args:
        knots: The full knot vectors in u and v; their lengths give the degrees. They are scaled to
            [0, 1], and clamped if they are not.
        points: Cartesian control points, (nu, nv, 3).
        weights: Positive weights, (nu, nv). All one by default.
        trim: The part of [0, 1]² that is kept. By default all.
    """

    knots: tuple[np.ndarray, np.ndarray]
    points: np.ndarray
    weights: np.ndarray
    trim: Trim | None

    def __init__(
        self,
        knots: tuple[ArrayLike, ArrayLike],
        points: ArrayLike,
        weights: ArrayLike | None = None,
        trim: Trim | None = None,
    ) -> None:
        if not isinstance(trim, Trim | None):
            raise InputError(f"A patch is trimmed by a Trim(outer, holes), not by {type(trim).__name__}.")
        try:
            ku, kv = (np.array(k, dtype=float) for k in knots)
            x = np.array(points, dtype=float)
            w = np.ones(x.shape[:2]) if weights is None else np.array(weights, dtype=float)
        except (TypeError, ValueError, OverflowError):
            raise InputError("A patch needs two knot vectors and a regular net of numbers.") from None
        if x.ndim != 3 or x.shape[2] != 3 or w.shape != x.shape[:2]:
            raise InputError(
                f"Control points must have shape (nu, nv, 3) and weights (nu, nv), not {x.shape}, {w.shape}."
            )
        if not (np.abs(x) < 1e50).all():
            raise InputError("All control points must be finite.")
        if not ((w > 1e-50) & (w < 1e50)).all():
            raise InputError("All weights must be positive and finite.")
        net = given = _homogeneous(x, w)
        ku, net = _opened(ku, net, "u")
        kv, net = _opened(kv, net.swapaxes(0, 1), "v")
        net = net.swapaxes(0, 1)
        if not np.array_equal(net, given):
            x, w = net[..., :3] / net[..., 3:], net[..., 3]
        for array in (ku, kv, x, w):
            array.flags.writeable = False
        vars(self).update(
            knots=(ku, kv), points=x, weights=w, trim=None if trim is None or trim.is_whole else trim
        )

    def __repr__(self) -> str:
        return f"Patch(degree={self.degree}, elements={self.elements}{f', {self.trim}' if self.trim else ''})"

    @property
    def degree(self) -> tuple[int, int]:
        """The degrees in u and v."""
        return splines.degree_of(self.knots[0]), splines.degree_of(self.knots[1])

    @cached_property
    def breaks(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct knots in u and v."""
        return np.unique(self.knots[0]), np.unique(self.knots[1])

    @property
    def elements(self) -> tuple[int, int]:
        """The number of elements in u and v."""
        return len(self.breaks[0]) - 1, len(self.breaks[1]) - 1

    @property
    def net(self) -> np.ndarray:
        """Homogeneous control points (w x, w y, w z, w), shape (nu, nv, 4)."""
        return _homogeneous(self.points, self.weights)

    def grid(self, u: ArrayLike, v: ArrayLike) -> np.ndarray:
        """The positions at all pairs of u and v, shape (len(u), len(v), 3)."""
        net = self.net
        for knots, x in zip(self.knots, (u, v), strict=True):
            net = splines.evaluate(knots, net, np.asarray(x, dtype=float)).swapaxes(0, 1)
        return net[..., :3] / net[..., 3:]

    def at(self, uv: np.ndarray) -> np.ndarray:
        """The positions at (n, 2) points, shape (n, 3)."""
        (i, a), (j, b) = map(splines.basis, self.knots, self.degree, uv.T)
        x = np.einsum("na,nb,nabc->nc", a, b, self.net[i[:, :, None], j[:, None]])
        return x[:, :3] / x[:, 3:]

    def trimmed(self, trim: Trim | None) -> "Patch":
        """The patch with another trim."""
        return Patch(self.knots, self.points, self.weights, trim)

    def border(self, side: int, t: np.ndarray) -> np.ndarray:
        """The positions at parameters t along side 0 to 3 (u0, u1, v0, v1), shape (n, 3)."""
        curve = self.border_net(side, t)
        return curve[:, :3] / curve[:, 3:]

    def border_net(self, side: int, t: np.ndarray) -> np.ndarray:
        """As `border`, in homogeneous coordinates, shape (n, 4)."""
        return splines.evaluate(self.knots[along(side)], on_side(self.net, side), t)

    def restricted(self, u: tuple[float, float], v: tuple[float, float]) -> "Patch":
        """The part between two values of u and two of v."""
        ku, kv = ((k - low) / (high - low) for k, (low, high) in zip(self.knots, (u, v), strict=True))
        target = [
            np.pad(np.hstack([0, k[np.abs(k - 0.5) < 0.5 - splines.KNOT_TOLERANCE], 1]), p, mode="edge")
            for k, p in zip((ku, kv), self.degree, strict=True)
        ]
        net = splines.converted_net((ku, kv), self.net, tuple(target))
        trim = self.trim and self.trim.stretched(u, v)
        return Patch((target[0], target[1]), net[..., :3] / net[..., 3:], net[..., 3], trim)

    def with_knots(self, knots: tuple[np.ndarray, np.ndarray]) -> "Patch":
        """The patch on other open knots, perhaps of higher degree. Exact if they contain the present ones."""
        net = splines.converted_net(self.knots, self.net, knots)
        return Patch(knots, net[..., :3] / net[..., 3:], net[..., 3], self.trim)


def along(side: int) -> int:
    """The direction in which a side runs: v (1) for u0 and u1, u (0) for v0 and v1."""
    return 1 - side // 2


def on_side(grid: np.ndarray, side: int) -> np.ndarray:
    """The entries of a (nu, nv, ...) array along one side."""
    return grid[-(side % 2)] if side < 2 else grid[:, -(side % 2)]


def _homogeneous(points: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.dstack([points * weights[..., None], weights])


def _opened(knots: np.ndarray, net: np.ndarray, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Check one direction, and return its open knots on [0, 1] with the net that belongs to them."""
    n = len(net)
    p = knots.size - n - 1
    if knots.ndim != 1 or not 1 <= p <= min(n - 1, MAX_DEGREE):
        raise InputError(
            f"{knots.size} knots in {name} do not fit {n} control points. Give points + degree + 1 knots, "
            f"with a degree from 1 to {MAX_DEGREE} that is below the number of points."
        )
    if not (np.abs(knots) < 1e50).all() or (np.diff(knots) < 0).any() or knots[n] - knots[p] < 1e-50:
        raise InputError(f"The knots in {name} must be finite, must not decrease, and must span an interval.")
    knots = (knots - knots[p]) / (knots[n] - knots[p])
    # Repeated knots that differ by round-off would make elements of no size.
    distinct = np.diff(knots, prepend=-np.inf) > 1e-10
    knots = knots[distinct][np.cumsum(distinct) - 1]
    knots = (knots - knots[p]) / (knots[n] - knots[p])

    breaks, counts = np.unique(knots[(knots > 0) & (knots < 1)], return_counts=True)
    for knot, count in zip(breaks[counts > p], counts[counts > p], strict=True):
        after = np.searchsorted(knots, knot, side="right") - p - 1
        if np.abs(net[after] - net[after - count + p]).max() > 1e-9 * np.abs(net).max():
            raise InputError(
                f"The patch is torn at {name} = {knot:.6g}, where a knot is repeated {count} times. "
                "Split it into two patches there."
            )
    target = np.concatenate([np.zeros(p + 1), np.repeat(breaks, np.minimum(counts, p)), np.ones(p + 1)])
    return target, splines.converted(knots, net, target)
