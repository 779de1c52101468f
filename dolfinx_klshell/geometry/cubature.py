"""Integration rules on polygons, with positive weights at inner points, by moment fitting."""

from itertools import pairwise

import numpy as np
import shapely

from .cells import pairs
from .splines import gauss

_EXACT = 1e-11  # the largest error of a monomial's mean, on a polygon whose bounding box is [−1, 1]²
_MOST_STEPS = 12


def cell_rules(shapes: np.ndarray, degree: tuple[int, int]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As `fitted_rule` for the total degree p + q, in as few tiles of (p + 1)(q + 1) points as may be.

    One tile has three numbers for each point, which is more than there are moments. So Newton's method moves
    the points of a product rule until it is exact (a generalized Gauss rule). Where it finds none, as in a
    cell with a hole, `fitted_rule` takes two tiles.
    """
    (p, q), size = degree, (degree[0] + 1) * (degree[1] + 1)
    if not len(shapes):
        return np.empty((0, size, 2)), np.empty((0, size)), np.empty(0, int)
    low, high = shapely.bounds(shapes).reshape(-1, 2, 2).swapaxes(0, 1)
    middle, half = (low + high) / 2, (high - low) / 2
    rings, polygon = shapely.get_rings(shapely.orient_polygons(shapes), return_index=True)
    vertices, ring = shapely.get_coordinates(rings, return_index=True)
    vertices = (vertices - middle[polygon[ring]]) / half[polygon[ring]]
    first = np.flatnonzero(ring[1:] == ring[:-1])
    edges, owner = vertices[first[:, None] + [0, 1]], polygon[ring[first]]

    # A whole cell's rule has no higher powers either.
    i, j = np.nonzero(np.add.outer(range(2 * p + 2), range(2 * q + 2)) <= p + q)
    with np.errstate(all="ignore"):
        means = _means(edges, owner, 2 * max(p, q) + 1)
        by_u = _product_rule(edges, owner, means[:, :, 0], p + 1, q + 1)
        by_v = _product_rule(edges[:, ::-1, ::-1], owner, means[:, 0], q + 1, p + 1)[:, [1, 0, 2]]
        misses = [abs(_linearized(rule, i, j)[0] - means[:, i, j]).max(axis=1) for rule in (by_u, by_v)]
        rules = np.where((misses[0] <= misses[1] + _EXACT)[:, None, None], by_u, by_v)
        is_exact = _correct(rules, means[:, i, j], i, j)

    uv, weights = (
        middle[:, None] + half[:, None] * rules[:, :2].mT,
        rules[:, 2] * shapely.area(shapes)[:, None],
    )
    shapely.prepare(shapes)
    is_exact &= shapely.intersects_xy(shapes[:, None], uv[..., 0], uv[..., 1]).all(axis=1)
    found, left = np.flatnonzero(is_exact), np.flatnonzero(~is_exact)
    if not len(left):
        return uv, weights, found
    more_uv, more_weights, owner = fitted_rule(shapes[left], p + q, size)
    owner = np.r_[found, left[owner]]
    order = np.argsort(owner, kind="stable")
    return (
        np.vstack([uv[found], more_uv])[order],
        np.vstack([weights[found], more_weights])[order],
        owner[order],
    )


def _powers(x: np.ndarray, degree: int) -> np.ndarray:
    """1, x, ..., on a new first axis."""
    powers = np.ones((degree + 1, *x.shape))
    for k in range(degree):
        np.multiply(powers[k], x, out=powers[k + 1])
    return powers


def _sums(values: np.ndarray, owner: np.ndarray) -> np.ndarray:
    return np.add.reduceat(values, np.flatnonzero(np.diff(owner, prepend=-1)))


def _means(edges: np.ndarray, owner: np.ndarray, degree: int) -> np.ndarray:
    """The means of sⁱ tʲ as [polygon, i, j], exact up to a total degree, by Green's theorem.

    The `edges` (n, start or end, s or t) of each `owner` follow each other, and have it on their left.
    """
    x, w = gauss((degree + 3) // 2)
    step = edges[:, 1] - edges[:, 0]
    s, t = edges[:, 0].T[..., None] + step.T[..., None] * x
    products = (_powers(s, degree) * (s * w * step[:, 1:])).swapaxes(0, 1) @ _powers(t, degree).transpose(
        1, 2, 0
    )
    integrals = _sums(products, owner) / np.arange(1, degree + 2)[:, None]
    return integrals / integrals[:, :1, :1]


def _product_rule(edges: np.ndarray, owner: np.ndarray, means: np.ndarray, m: int, n: int) -> np.ndarray:
    """Rows s, t and weight, (polygons, 3, m n): Gauss points across each polygon at m Gauss points along it.

    The latter are those for the polygon's width as the weight function, given the `means` of the powers of s.
    """
    hankel = np.add.outer(range(m), range(m))
    scales, axes = np.linalg.eigh(means[:, hankel])
    orthonormal = axes / np.sqrt(scales.clip(1e-30))[:, None]
    s, vectors = np.linalg.eigh(orthonormal.mT @ means[:, hankel + 1] @ orthonormal)
    shares = (means[:, None, :m] @ orthonormal @ vectors)[:, 0] ** 2

    (s0, t0), (s1, t1) = edges.transpose(1, 2, 0)[..., None]
    at = s[owner]
    sign = (s1 <= at).astype(float) - (s0 <= at)  # 1 where the line leaves the polygon, −1 where it enters
    t = np.where(sign != 0, t0 + (t1 - t0) * (at - s0) / (s1 - s0), 0.0)
    width, moment = _sums(sign * t, owner)[..., None], _sums(sign * t * t / 2, owner)[..., None]
    x, w = gauss(n)
    rows = np.broadcast_arrays(s[..., None], moment / width + width * (x - 0.5), shares[..., None] * w)
    return np.stack(rows, axis=1).reshape(len(s), 3, m * n)


def _linearized(rules: np.ndarray, i: np.ndarray, j: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What some rules give for the monomials sⁱ tʲ; and the powers of s and t, as [polygon, power, point]."""
    s, t = _powers(rules[:, :2], max(i.max(), j.max())).transpose(2, 1, 0, 3)
    return ((s * rules[:, 2:]) @ t.mT)[:, i, j], s, t


def _correct(rules: np.ndarray, means: np.ndarray, i: np.ndarray, j: np.ndarray) -> np.ndarray:
    """Change some rules as little as gives them the `means` of sⁱ tʲ, and say for which that has worked."""
    is_exact, active = np.zeros(len(rules), bool), np.arange(len(rules))
    for _ in range(_MOST_STEPS):
        found, s, t = _linearized(rules[active], i, j)
        errors, is_sound = found - means[active], (rules[active, 2] > 0).all(axis=1)
        worst = abs(errors).max(axis=1)
        is_exact[active] = is_sound & (worst <= _EXACT)
        goes_on = is_sound & (worst > _EXACT) & (worst < 1)
        if not goes_on.any():
            break
        active, errors, s, t = active[goes_on], errors[goes_on], s[goes_on], t[goes_on]
        # The step is the least in the norm Σ w (δs² + δt² + δ(log w)²).
        w = rules[active, 2:]
        s_i, t_j = (root := np.sqrt(w)) * s[:, i], t[:, j]
        J = np.dstack([i[:, None] * root * s[:, i - 1] * t_j, j[:, None] * s_i * t[:, j - 1], s_i * t_j])
        gram = J @ J.mT + 1e-14 * np.eye(len(i))
        step = (np.linalg.solve(gram, errors[..., None]).mT @ J).reshape(len(J), 3, -1) / root
        step /= np.maximum(1.0, 4 * abs(step).max(axis=(1, 2), keepdims=True))
        step[:, 2:] *= w
        rules[active] -= step
    return is_exact


def triangulated(shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The corners (n, 3, 2) of triangles that fill some polygons, and the polygon of each."""
    parts, owner = shapely.get_parts(shapely.constrained_delaunay_triangles(shapes), return_index=True)
    corners = shapely.get_coordinates(parts).reshape(-1, 4, 2)[:, :3]
    clockwise = np.linalg.det(corners[:, 1:] - corners[:, :1]) < 0
    return np.where(clockwise[:, None, None], corners[:, ::-1], corners), owner


def triangle_rule(shapes: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Points, weights and the polygon of each point. It is exact up to the total degree 2 `count` − 2."""
    corners, owner = triangulated(shapes)
    x, w = gauss(count)
    (s, t), sides = pairs(x, x).T, corners[:, 1:] - corners[:, :1]
    uv = corners[:, :1] + np.column_stack([s * (1 - t), s * t]) @ sides
    weights = np.outer(abs(np.linalg.det(sides)), s * pairs(w, w).prod(axis=1))
    return uv.reshape(-1, 2), weights.ravel(), np.repeat(owner, count**2)


def fitted_rule(shapes: np.ndarray, degree: int, size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Few points in each polygon, with positive weights, that integrate polynomials of a total degree.

    By Tchakaloff's theorem such a rule needs no more points than there are polynomials. Non-negative least
    squares picks them from the triangles' rule (moment fitting), however many vertices the polygon has.

    Returns:
        Tiles of `size` points, (tiles, size, 2); their weights; and the polygon of each tile.
    """
    from scipy.optimize import nnls

    uv, weights, owner = triangle_rule(shapes, (degree + 3) // 2)
    starts = np.searchsorted(owner, np.arange(len(shapes) + 1))
    low, high = shapely.bounds(shapes).reshape(-1, 2, 2).swapaxes(0, 1)
    along = np.polynomial.legendre.legvander((2 * uv - (low + high)[owner]) / (high - low)[owner], degree)
    i, j = np.nonzero(np.add.outer(range(degree + 1), range(degree + 1)) <= degree)

    # With the columns scaled so, the search favours points that stand for much area.
    area = np.bincount(owner, weights)[owner]
    scale = np.sqrt(weights / area)
    columns, fitted = (along[:, 0, i] * along[:, 1, j]).T * scale, np.zeros(len(uv))
    for start, end in pairwise(starts):
        part = columns[:, start:end]
        fitted[start:end] = nnls(part, part @ scale[start:end], maxiter=100 * len(i))[0]

    # Repeats of a polygon's points fill its last tile, and share their weights.
    chosen = np.flatnonzero(fitted)
    count = np.bincount(owner[chosen], minlength=len(shapes))
    slots = -(-count // size) * size
    polygon = np.repeat(np.arange(len(shapes)), slots)
    place = (np.arange(len(polygon)) - (np.cumsum(slots) - slots)[polygon]) % count[polygon]
    tiles = chosen[(np.cumsum(count) - count)[polygon] + place].reshape(-1, size)
    return uv[tiles], (area * scale * fitted)[tiles] / np.bincount(tiles.ravel())[tiles], polygon[::size]
