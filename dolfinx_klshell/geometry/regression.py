"""Penalized least squares with a tensor-product spline, which may be periodic in u.

The penalty is on changes of curvature, cross-validation chooses its weight, and reweighting sheds outliers.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import cloud, splines


@dataclass(frozen=True)
class Axis:
    """Uniform B-splines over [0, 1], which stands for `length` on the surface."""

    elements: int
    degree: int
    length: float = 1.0
    periodic: bool = False

    @property
    def knots(self) -> np.ndarray:
        n, p = self.elements, self.degree
        return np.arange(-p, n + p + 1) / n if self.periodic else np.pad(np.linspace(0, 1, n + 1), p, "edge")

    @property
    def count(self) -> int:
        """The number of free coefficients."""
        return self.elements + self.degree * (not self.periodic)

    @property
    def unrolled(self) -> np.ndarray:
        """The free coefficient of each B-spline."""
        return np.arange(self.elements + self.degree) % self.count

    def basis(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The free coefficients that act at t, and their factors; both (n, p + 1)."""
        index, values = splines.basis(self.knots, self.degree, t % 1 if self.periodic else t)
        return self.unrolled[index], values

    def matrix(self, t: np.ndarray) -> np.ndarray:
        """The dense matrix from the free coefficients to the values at t."""
        return splines.evaluate(self.knots, np.eye(self.count)[self.unrolled], t % 1 if self.periodic else t)

    def differences(self, unit: float) -> list[np.ndarray]:
        """The matrices from the coefficients to those of derivatives 0 to 3, with lengths in `unit`."""
        p, t = self.degree, self.knots * self.length / unit
        operators = [np.eye(self.count)[self.unrolled]]
        for k in (1, 2):
            steps = (t[p + 1 : len(t) - k] - t[k : len(t) - p - 1]) / (p + 1 - k)
            operators.append(np.diff(operators[-1], axis=0) / steps[:, None])
        size = self.length / unit / self.elements
        operators.append(np.diff(operators[-1], axis=0) / size)  # jumps, if the degree is only 2
        return [D[: self.count] for D in operators]


@dataclass(frozen=True)
class Regression:
    """The coefficients (nu, nv, k) of a fit, each point's distance from it, and its smoothing length."""

    coefficients: np.ndarray
    errors: np.ndarray
    smoothing: float


def regression(
    axes: Sequence[Axis], uv: np.ndarray, values: np.ndarray, smoothing: float | None, floor: float | None
) -> Regression:
    """Fit `values` (n, k) at `uv`.

    Args:
        axes: The splines in u and v.
        uv: Parameters in [0, 1]², (n, 2).
        values: What to fit.
        smoothing: The length of the waves that are halved; by default from cross-validation.
        floor: The least scatter by which outliers are judged, or None if there are none.
    """
    from scipy.linalg import eigh

    N = _design(axes, uv)
    # Lengths are in units of the smaller element size h. The weight (length / 2π)⁶ halves such waves.
    h, most = min(axis.length / axis.elements for axis in axes), max(axis.elements for axis in axes)
    density = len(uv) / (axes[0].elements * axes[1].elements)
    Gu, Gv = ([D.T @ D for D in axis.differences(h)] for axis in axes)
    P = density * sum(n * np.kron(Gu[3 - k], Gv[k]) for k, n in enumerate([1, 3, 3, 1]))
    lengths = h * np.geomspace(0.3, 4 * most, 40) if smoothing is None else [max(smoothing, 0.3 * h)]
    penalties = (np.array(lengths)[:, None] / (2 * np.pi * h)) ** 6

    # An affine trend is taken out, so that round-off does not depend on where the surface lies.
    trend = _affine(axes, uv, values)
    rest, weights = values - N @ trend, np.ones(len(uv))
    for _ in range(5):
        # In a basis that makes both matrices diagonal, all lengths can be tried at once.
        A = (N.T @ (N * weights[:, None])).toarray()
        seen, V = eigh(A, A + P + 1e-13 * density * np.eye(len(A)))
        gain = 1 / (seen + penalties * (1 - seen).clip(0) + 1e-13)
        candidates = [V @ (gain * (V.T @ (N.T @ (weights * z)))).T for z in rest.T]
        squares = sum((N @ c - z[:, None]) ** 2 for c, z in zip(candidates, rest.T, strict=True))
        # Generalized cross-validation; the factor 1.4 is the usual guard against following noise.
        freedom = (weights.sum() - 1.4 * gain @ seen).clip(1e-9)
        best = int(np.argmin(weights @ squares / freedom**2))
        errors, before = np.sqrt(np.asarray(squares)[:, best]), weights
        weights = before if floor is None else cloud.robust_weights(errors, floor)
        if np.abs(weights - before).max() < 0.1:
            break
    net = (trend + np.array(candidates)[..., best].T).reshape(axes[0].count, axes[1].count, -1)
    return Regression(net[axes[0].unrolled][:, axes[1].unrolled], errors, float(lengths[best]))


def _design(axes: Sequence[Axis], uv: np.ndarray) -> Any:
    """The sparse matrix from the free coefficients to the values at `uv`."""
    from scipy.sparse import csr_array

    (i, a), (j, b) = (axis.basis(t) for axis, t in zip(axes, uv.T, strict=True))
    columns, values = i[:, :, None] * axes[1].count + j[:, None], a[:, :, None] * b[:, None]
    starts = np.arange(0, values.size + 1, values[0].size)
    shape = len(uv), axes[0].count * axes[1].count
    return csr_array((values.ravel(), columns.ravel(), starts), shape=shape)


def _affine(axes: Sequence[Axis], uv: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The coefficients of the affine function that fits best. It is constant along a periodic axis."""
    u, v = (np.zeros(axis.count) if axis.periodic else splines.greville(axis.knots) for axis in axes)
    terms = np.column_stack([np.ones(len(uv)), uv * [not axis.periodic for axis in axes]])
    at_nodes = np.column_stack([np.ones(len(u) * len(v)), np.repeat(u, len(v)), np.tile(v, len(u))])
    return at_nodes @ np.linalg.lstsq(terms, values)[0]
