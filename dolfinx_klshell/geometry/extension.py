"""Basis functions of which trimming leaves only a sliver, and what holds them.

Such a function has next to no stiffness, and its control value means nothing. As in extended B-splines
(Höllig, Reif and Wipper, 2001), that value is set by continuing the polynomial of a neighbouring cell. With
one condition per function, and polynomials meeting them all, the space keeps its order of approximation.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import sparse

from .cells import pairs
from .splines import gauss

if TYPE_CHECKING:
    from .mesh import BezierMesh

# A function is a sliver if the shares of its integral that its cells keep add up to less.
SLIVER = 1e-2


class Extension(NamedTuple):
    """Conditions Σ factors × (control values at points) = 0, a row for each sliver.

    Attributes:
        cells: The cell whose polynomial is continued.
        points: The sliver's control point, and then those of that cell.
        factors: Their factors, of unit length.
        firmness: From 0 for a function that is hardly a sliver to 1, so that nothing jumps as a curve moves.
    """

    cells: np.ndarray
    points: np.ndarray
    factors: np.ndarray
    firmness: np.ndarray


def extend(mesh: "BezierMesh", smooth: np.ndarray) -> Extension:
    """The conditions for a trimmed mesh, given the pairs (n, 2) of cells that adjoin smoothly."""
    ids, size = mesh.connectivity, mesh.connectivity.shape[1]
    share = _shares(mesh)
    is_held = share >= SLIVER
    a, b = np.vstack([smooth, smooth[:, ::-1]]).T
    a, b = (cells[~is_held[ids[a]].all(axis=1)] for cells in (a, b))

    # E takes the control values of cell b to those that give the same function in cell a.
    local = pairs(*(gauss(p + 1)[0] for p in mesh.degree))
    uv = (mesh.boxes[a, None, :, 0] + np.diff(mesh.boxes[a])[:, None, :, 0] * local).reshape(-1, 2)
    E = np.linalg.solve(*(mesh.basis(np.repeat(c, size), uv, 0).reshape(-1, size, size) for c in (a, b)))
    face, row = np.nonzero(~is_held[ids[a]] & (ids[a][:, :, None] != ids[b][:, None]).all(axis=2))
    order = np.argsort(-mesh.pieces.fraction[b[face]], kind="stable")  # the fullest neighbour is the best
    sliver, cells, E = ids[a[face], row][order], b[face][order], E[face, row][order]

    # Slivers hang on held functions only, so that no ring of them holds itself.
    chosen, usable = [np.empty(0, int)], [np.empty((0, size), bool)]
    while len(
        ready := np.flatnonzero(~is_held[sliver] & (is_held[ids[cells]] | (abs(E) < 1e-6)).all(axis=1))
    ):
        chosen.append(ready[np.unique(sliver[ready], return_index=True)[1]])
        usable.append(is_held[ids[cells[chosen[-1]]]])
        is_held[sliver[ready]] = True
    sliver, cells, E = (array[np.concatenate(chosen)] for array in (sliver, cells, E))
    E = _objective(E, np.vstack(usable), mesh.points[ids[cells]] - mesh.points[sliver, None])
    factors = np.column_stack([-np.ones(len(E)), E])
    factors /= np.linalg.norm(factors, axis=1, keepdims=True)
    return Extension(cells, np.column_stack([sliver, ids[cells]]), factors, (1 - share[sliver] / SLIVER) ** 2)


def _shares(mesh: "BezierMesh") -> np.ndarray:
    """For each function the sum, over its cells, of the part of its integral there that trimming keeps."""
    ids, size = mesh.connectivity, mesh.connectivity.shape[1]
    share = np.zeros(len(mesh.points))
    cut = mesh.cut_cells
    share[np.delete(ids, cut, axis=0)] = 1.0
    kept, whole = (
        (weights[:, None] @ mesh.basis(np.repeat(cut, size), uv.reshape(-1, 2), 0).reshape(-1, size, size))
        for uv, weights in (mesh.rule(cut), mesh.gauss_rule(cut))
    )
    np.add.at(share, ids[cut], (kept / whole)[:, 0])
    return share


def _objective(E: np.ndarray, usable: np.ndarray, X: np.ndarray) -> np.ndarray:
    """The nearest factors that also continue the surface itself, so that a rigid rotation meets them.

    Args:
        E: The factors (n, size).
        usable: Which of them may differ from zero.
        X: The control points (n, size, 3), as seen from the sliver's.
    """
    E = E * usable
    mean = (usable[..., None] * X).sum(axis=1, keepdims=True) / usable.sum(axis=1)[:, None, None]
    E += usable * ((1 - E.sum(axis=1)) / usable.sum(axis=1))[:, None]
    spread = usable[..., None] * (X - mean)
    gram = spread.mT @ spread
    # A flat cell cannot reach out of its plane, and a nearly flat one should not try.
    gram += 1e-6 * np.trace(gram, axis1=1, axis2=2)[:, None, None] * np.eye(3)
    for _ in range(2):  # the second pass takes back most of that damping
        E = E - (spread @ np.linalg.solve(gram, X.mT @ E[..., None]))[..., 0]
    return E


def least_squares(
    mesh: "BezierMesh", A: sparse.csr_array, b: np.ndarray, known: np.ndarray | None = None
) -> np.ndarray:
    """The control values x (points, k) with A x nearest to b, for rows of A that are of order one per cell.

    What A leaves open follows from the extension, and else stays at the mean of b nearby. Values that are
    `known`, and not NaN there, are kept. Those on which A does not depend are zero.
    """
    from scipy.sparse.linalg import splu

    ones, size = (A @ np.ones(A.shape[1]))[:, None], abs(A).T  # zero in rows that take a slope
    x, is_open = (size @ (ones * b)) / (size @ ones**2 + 1e-12), size.sum(axis=1) > 0
    if known is not None:
        x, is_open = np.where(np.isnan(known), x, known), is_open & np.isnan(known[:, 0])
    if mesh.surface.is_trimmed:
        _, points, factors, _ = mesh.extension
        rows = is_open[points[:, 0]]
        entries = (
            1e-3 * factors[rows].ravel(),
            points[rows].ravel(),
            np.arange(rows.sum() + 1) * points.shape[1],
        )
        A = sparse.vstack([A, sparse.csr_array(entries, shape=(rows.sum(), len(x)))], "csr")
        b = np.pad(b, [(0, rows.sum()), (0, 0)])
    B = A[:, is_open]
    normal = B.T @ B + 1e-10 * sparse.eye_array(B.shape[1])
    if is_open.any():
        x[is_open] += splu(normal.tocsc(), "MMD_AT_PLUS_A", 0.0).solve(B.T @ (b - A @ x))
    return x
