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
