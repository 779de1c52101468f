"""Lay a curved, open surface flat with little distortion.

Points of the plane are complex numbers. On a triangle, a map is w = a z + b z̄: it keeps angles if b = 0,
and lengths too if |a| = 1. The map with the least Σ|b|² for its size is an eigenvector (Mullen et al., 2008).
It does not fold, but may shrink some parts badly. Making it as rigid as possible (Liu et al., 2008) cures
that.
"""

from typing import Any

import numpy as np

from .net import Net

_ROUNDS = 40


def flattened(net: Net) -> np.ndarray:
    """The position of each node in the plane, in units of length."""
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import splu

    A, B, areas = _derivatives(net)
    weight = diags_array(areas)
    size, skew = A.conj().T @ weight @ A, B.conj().T @ weight @ B
    # Nodes in no triangle follow their neighbours, and the ridge fixes the translation.
    links = net.graph(np.ones(len(net.links)))
    slack = 1e-6 * (diags_array(np.ravel(links.sum(axis=1)) + 1e-4) - links)

    solve = splu((skew + slack).tocsc()).solve
    w = np.random.default_rng(0).normal(size=len(net.nodes)) + 0j
    for _ in range(_ROUNDS):
        w = solve(size @ w)
        w = (w - w.mean()) / np.sqrt(np.average(np.abs(A @ w) ** 2, weights=areas))

    # Where rigidity would fold the surface over, as in a deep cup, angles must count for more.
    candidates = [w]
    for angles in (1, 4, 16):
        solve, rigid = splu((size + angles * skew + slack).tocsc()).solve, w
        for _ in range(_ROUNDS):
            rigid = solve(A.conj().T @ (areas * np.exp(1j * np.angle(A @ rigid))))
        candidates.append(rigid)
    return min(candidates, key=lambda w: distortion(net, w[net.triangles]))


def distortion(net: Net, images: np.ndarray) -> float:
    """The rms logarithm of the principal stretches that take the triangles to `images`, (m, 3) complex.

    A triangle that is turned over counts as squeezed to a thousandth.
    """
    to_a, to_b, areas = _stencils(net)
    a, b = np.abs((to_a * images).sum(axis=1)), np.abs((to_b * images).sum(axis=1))
    stretches = np.log(np.clip([a + b, a - b], 1e-3, None))
    stretches -= np.average(stretches.mean(axis=0), weights=areas)
    return float(np.sqrt(np.average((stretches**2).mean(axis=0), weights=areas)))


def _stencils(net: Net) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The factors (m, 3) on the corners' images that give a and b, and the areas."""
    z = net.shapes
    areas = (z[:, 1].real * z[:, 2].imag / 2).clip(1e-6 * net.step**2)
    to_b = 1j * (np.roll(z, 1, axis=1) - np.roll(z, -1, axis=1)) / (4 * areas[:, None])
    return to_b.conj(), to_b, areas


def _derivatives(net: Net) -> tuple[Any, Any, np.ndarray]:
    """The sparse matrices from nodal positions to a and to b, and the areas."""
    from scipy.sparse import csr_array

    *stencils, areas = _stencils(net)
    pattern = net.triangles.ravel(), np.arange(0, net.triangles.size + 1, 3)
    A, B = (csr_array((s.ravel(), *pattern), shape=(len(areas), len(net.nodes))) for s in stencils)
    return A, B, areas
