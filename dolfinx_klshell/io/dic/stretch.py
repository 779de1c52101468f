"""The mean deformation of a field."""

import numpy as np


def main_stretch(points: np.ndarray, displacements: np.ndarray) -> tuple[float, np.ndarray]:
    """Of the even deformation that fits best: the principal stretch furthest from 1, and its direction."""
    x = points - points.mean(axis=0)
    u = np.pad(displacements, ((0, 0), (0, 1)))[:, : x.shape[1]]
    plane = np.linalg.svd(x, full_matrices=False)[2][:2]
    gradient = np.linalg.lstsq(x @ plane.T, x + u - u.mean(axis=0))[0]
    directions, stretches, _ = np.linalg.svd(gradient, full_matrices=False)
    main = abs(np.log(stretches.clip(1e-300))).argmax()
    return float(stretches[main]), directions[:, main] @ plane


def even_share(points: np.ndarray, displacements: np.ndarray) -> float:
    """The share of the squared displacements that a shift and an even deformation explain. Noise has none."""
    basis = np.column_stack([np.ones(len(points)), points - points.mean(axis=0)])
    fitted = basis @ np.linalg.lstsq(basis, displacements)[0]
    return float((fitted**2).sum() / max((displacements**2).sum(), 1e-300))
