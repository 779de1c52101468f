"""The strain that a measurement shows by itself, from planes fitted to neighbouring displacements."""

import numpy as np

from dolfinx_klshell._neighbours import kd_tree
from dolfinx_klshell.inverse.result import Comparison

_PLACES = 2500  # about so many are shown
_NEIGHBOURS, _WINDOWS = 9, 400  # a window has at least 9 points, and of dense data a 400th


def measured_strain(item: Comparison) -> tuple[np.ndarray, np.ndarray]:
    """Chart coordinates (n, 2), and there the principal stretches less one (n, 2), the larger first.

    They are NaN where the neighbours lie on a line.
    """
    surface, u = item.solution.space.surface, item.measured
    if u.shape[1] == 2:  # what the camera did not see is the model's
        u = np.column_stack([u, np.nan_to_num(item.solution.displacement(item.uv)[:, 2])])
    X = surface.evaluate(item.uv)
    boxes = np.floor((X - X.min(axis=0)) / np.sqrt(surface.area / _PLACES))
    places = np.unique(boxes @ [1, 2**16, 2**32], return_index=True)[1]
    count = min(len(X), max(_NEIGHBOURS, len(X) // _WINDOWS))
    near = kd_tree(X, balanced_tree=False).query(X[places], count)[1].reshape(len(places), count)

    # The two main axes of a window span the tangent plane, and along them the fit needs only a division.
    dX, du = (values[near] - values[near].mean(axis=1, keepdims=True) for values in (X, u))
    spread, axes = np.linalg.eigh(dX.swapaxes(1, 2) @ dX)
    spread, axes = spread[:, 1:], axes[:, :, 1:]
    is_plane = spread[:, 0] > 1e-3 * spread[:, 1]
    F = axes + du.swapaxes(1, 2) @ dX @ axes / np.where(is_plane[:, None], spread, 1.0)[:, None]
    stretches = np.sqrt(np.linalg.eigvalsh(F.swapaxes(1, 2) @ F).clip(0))[:, ::-1]
    return item.uv[places], np.where(is_plane[:, None], stretches - 1, np.nan)
