"""The reference surface at chosen points, in the orthonormal frame that kernels and laws use."""

from typing import Any

import numpy as np

from dolfinx_klshell._jit import compiled
from dolfinx_klshell._lanes import scratch
from dolfinx_klshell.fem.assembly.kernels import point_record
from dolfinx_klshell.geometry import BezierMesh

_CHUNK = 1 << 15  # points at a time, which keeps the temporaries small


def points_in(bezier: BezierMesh, cells: np.ndarray, local: np.ndarray) -> np.ndarray:
    """Chart coordinates (cells, points, 2) of the points `local` of the unit square, in each cell."""
    low, high = bezier.boxes[cells, None, :, 0], bezier.boxes[cells, None, :, 1]
    return low + (high - low) * local


def tabulate(
    bezier: BezierMesh, cells: np.ndarray, uv: np.ndarray, out: np.ndarray | None = None
) -> np.ndarray:
    """Records of the reference surface at the points `uv` (n, 2) of the Bézier elements `cells` (n,).

    The field `dA` is the area per unit area of the parameter domain.
    """
    points = np.zeros(len(cells), point_record(bezier.connectivity.shape[1])) if out is None else out
    for start in range(0, len(cells), _CHUNK):
        part = slice(start, start + _CHUNK)
        basis, record = bezier.basis(cells[part], uv[part], 2), points[part]
        net = bezier.points[bezier.connectivity[cells[part]]]
        sign = np.asarray(bezier.surface.orientation, np.float64)[bezier.cell_patch[cells[part]]]
        _to_frame(basis, net, sign, record["N"], record["frame"], record["B"], record["dA"])
    return points


@compiled("void(f8[:, :, :], f8[:, :, :], f8[:], f8[:, :, :], f8[:, :, :], f8[:, :], f8[:])")
def _to_frame(basis: Any, net: Any, sign: Any, N: Any, frame: Any, B: Any, dA: Any) -> None:
    """Change from derivatives in (u, v) to covariant derivatives along e_1 ∥ X_u and e_2."""
    X, curved = scratch((6, 3), np.float64), scratch((3, 3), np.float64)
    for p in range(len(basis)):
        # Measured from the first control point, so that a far origin costs no digits.
        X[:] = 0.0
        for m in range(1, 6):
            for A in range(1, net.shape[1]):
                for i in range(3):
                    X[m, i] += basis[p, m, A] * (net[p, A, i] - net[p, 0, i])

        # X_u = r11 e_1 and X_v = r12 e_1 + r22 e_2; r22 < 0 on a patch whose normal is turned over.
        e = frame[p]
        r11 = np.sqrt(X[1, 0] ** 2 + X[1, 1] ** 2 + X[1, 2] ** 2)
        r12 = (X[1, 0] * X[2, 0] + X[1, 1] * X[2, 1] + X[1, 2] * X[2, 2]) / r11
        for i in range(3):
            e[0, i] = X[1, i] / r11
            e[1, i] = X[2, i] - r12 * e[0, i]
        r22 = sign[p] * np.sqrt(e[1, 0] ** 2 + e[1, 1] ** 2 + e[1, 2] ** 2)
        for i in range(3):
            e[1, i] /= r22
        for i in range(3):
            e[2, i] = e[0, (i + 1) % 3] * e[1, (i + 2) % 3] - e[0, (i + 2) % 3] * e[1, (i + 1) % 3]
        dA[p] = abs(r11 * r22)

        # ∂_1 = u1 ∂_u and ∂_2 = u2 ∂_u + v2 ∂_v; `chain` takes (uu, vv, uv) to (11, 22, 12).
        u1, u2, v2 = 1 / r11, -r12 / (r11 * r22), 1 / r22
        chain = ((u1 * u1, 0.0, 0.0), (u2 * u2, v2 * v2, 2 * u2 * v2), (u1 * u2, 0.0, u1 * v2))
        for k in range(3):
            uu, vv, uv = chain[k]
            for j in range(3):  # the Christoffel symbols for j < 2, and the curvature
                curved[k, j] = 0.0
                for i in range(3):
                    curved[k, j] += (uu * X[3, i] + vv * X[4, i] + uv * X[5, i]) * e[j, i]
        B[p, 0], B[p, 1], B[p, 2] = curved[0, 2], curved[1, 2], 2 * curved[2, 2]
        for A in range(net.shape[1]):
            N1, N2 = u1 * basis[p, 1, A], u2 * basis[p, 1, A] + v2 * basis[p, 2, A]
            N[p, 0, A], N[p, 1, A], N[p, 2, A] = basis[p, 0, A], N1, N2
            for k in range(3):
                uu, vv, uv = chain[k]
                second = uu * basis[p, 3, A] + vv * basis[p, 4, A] + uv * basis[p, 5, A]
                N[p, 3 + k, A] = second - curved[k, 0] * N1 - curved[k, 1] * N2
