"""The value and the gradient of a scattered, noisy field at chosen stations.

At each station a polynomial is fitted to the nearest points, with weights that fall with distance. The
neighbourhood is halved again and again, and each fit hands on its opinion of which points are outliers, so
that even the smallest one starts clean. Cross-validation picks one size and degree for each component. It
holds back a whole clump of points at each station, because neighbours in a DIC field share their errors.
"""

import numpy as np

MIN_NEIGHBOURS, MAX_NEIGHBOURS = 48, 1536

_POWERS = [(i - j, j) for i in range(4) for j in range(i + 1)]  # 1, s, t, s², ...
_TERMS = 3, 6, 10  # linear, quadratic, cubic
_HELD_BACK = 8
# The variance of the value and of the change over the radius, in units of one point's. Beyond these, a fit
# extrapolates too far, or its points coincide.
_MAX_VARIANCE = np.array([4.0, 1e3, 1e3])


def local_fit(offsets: np.ndarray, values: np.ndarray, weights: np.ndarray, choose: bool) -> np.ndarray:
    """Smooth a field at stations, from their neighbours in order of distance.

    Args:
        offsets: Each neighbour's position in the station's own frame, (stations, neighbours, 2 or 3). The
            third axis, the normal, counts only for the distance.
        values: The field there, (stations, neighbours, components).
        weights: Positive factors on the squared residuals, (stations, neighbours).
        choose: Whether to try fewer neighbours too.

    Returns:
        The value and its derivatives along the first two axes, (stations, 3, components).
    """
    distance = np.linalg.norm(offsets, axis=2)
    weights = weights / weights.mean(axis=1, keepdims=True)
    middle = np.median(values, axis=1, keepdims=True)
    values = values - middle
    rounding = 1e-9 * np.quantile(np.abs(values), 0.9) + 1e-100
    trust = _trust(values, np.quantile(np.abs(values), 0.9) + rounding)

    fits: list[np.ndarray] = []
    errors = []
    count = offsets.shape[1]
    while True:
        radius = 1.05 * distance[:, count - 1, None] + 1e-3 * distance[:, -1:] + 1e-100
        X, y = _monomials(offsets[:, :count, :2] / radius[..., None]), values[:, :count]
        near = weights[:, :count] * (1 - (distance[:, :count] / radius) ** 2) ** 2
        for _ in range(1 if fits else 4):
            residuals = y - X @ np.linalg.solve(*_normal_equations(X, y, near * trust[:, :count]))
            trust = _trust(residuals, rounding)

        w, held = near * trust, slice(_HELD_BACK)
        A, b = _normal_equations(X, y, w)
        A_held, b_held = _normal_equations(X[:, held], y[:, held], w[:, held], ridge=0.0)
        for n in _TERMS:
            inverse = np.linalg.inv(A[:, :n, :n])
            fit = (inverse @ b[:, :n])[:, :3]
            fit[:, 1:] /= radius[..., None]
            if fits:  # across a gap, keep the last larger neighbourhood, or else the lower degree
                safer = fits[-len(_TERMS) if len(fits) >= len(_TERMS) else -1]
                unsure = (inverse[:, range(3), range(3)] > _MAX_VARIANCE).any(axis=1)
                fit[unsure] = safer[unsure]
            fits.append(fit)
            errors.append(
                y[:, held] - X[:, held, :n] @ np.linalg.solve((A - A_held)[:, :n, :n], (b - b_held)[:, :n])
            )
        if not choose or (count := count // 2) < MIN_NEIGHBOURS:
            break

    scale = 5 * np.median(np.abs(errors), axis=(1, 2)).min(axis=0) + rounding
    best = np.log1p((np.array(errors) / scale) ** 2).mean(axis=(1, 2)).argmin(axis=0)
    result = np.stack([fits[k][..., i] for i, k in enumerate(best)], axis=2)
    result[:, :1] += middle
    return result


def _monomials(x: np.ndarray) -> np.ndarray:
    s, t = ([np.ones_like(z), z, z * z, z * z * z] for z in np.moveaxis(x, 2, 0))
    return np.stack([s[i] * t[j] for i, j in _POWERS], axis=1).mT


def _normal_equations(
    X: np.ndarray, y: np.ndarray, w: np.ndarray, ridge: float = 1e-9
) -> tuple[np.ndarray, np.ndarray]:
    """Xᵀ w X and Xᵀ w y at each station. The ridge covers points that lie on too few lines."""
    weighted = X.mT * w[:, None]
    return weighted @ X + ridge * np.eye(X.shape[2]), weighted @ y


def _trust(residuals: np.ndarray, floor: float) -> np.ndarray:
    """Tukey's weights, at six standard deviations of each station. One bad component spoils a point."""
    size = np.abs(residuals)
    deviation = 1.4826 * np.median(size, axis=1, keepdims=True) + floor
    return (1 - (size / (6 * deviation)).max(axis=2) ** 2).clip(0) ** 2
