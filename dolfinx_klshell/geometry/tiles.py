"""A surface cut into small rational polynomials, for fast evaluation and closest points.

A closest point is found by branch and bound. A tree of boxes leads to the tiles that could hold a point
nearer than the best so far, and Newton's method finds the minimum on each, within its bounds. No
iteration ever crosses a tile's border, so seams, poles and kinks need no special treatment.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.polynomial import polynomial

from .._jit import compiled, inline
from .._lanes import scratch
from . import splines
from .cells import Cells
from .patch import Patch

# Per patch direction. Tiles must be so flat that the distance has one minimum on each.
MIN_TILES = 16


class Tiles:
    """The tiles of some patches; with `plan`, of their shadows on the plane z = 0."""

    def __init__(self, patches: Sequence[Patch], *, plan: bool = False) -> None:
        degree = np.max([patch.degree for patch in patches], axis=0)
        breaks = [[_tile_breaks(b) for b in patch.breaks] for patch in patches]
        self.cells = Cells(breaks)
        # Far from the origin, round-off would swamp the derivatives on a small tile.
        self._origin = patches[0].points[0, 0] * [1, 1, not plan]
        nets = np.concatenate([_bezier_nets(*both, degree) for both in zip(patches, breaks, strict=True)])
        nets[..., :3] -= self._origin * nets[..., 3:]
        if plan:
            nets[..., 2] = 0.0
        self._hulls = (nets[..., :3] / nets[..., 3:]).reshape(len(nets), -1, 3)
        powers = np.einsum("ai,bj,nijc->nabc", *map(_bernstein_to_powers, degree), nets, optimize=True)
        self._powers = np.ascontiguousarray(powers)

    def evaluate(self, uv: np.ndarray, rows: int) -> np.ndarray:
        """The first `rows` of x, x_u, x_v, x_uu, x_vv, x_uv at chart coordinates, shape (n, rows, 3)."""
        result = np.empty((len(uv), rows, 3))
        _evaluate(self._powers, self.cells.boxes, self.cells.locate(uv), uv, result)
        result[:, 0] += self._origin
        return result

    def closest(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The chart coordinates of the closest points to (n, 3) points, and their distances."""
        n = len(points)
        tile, local, distance = np.zeros(n, dtype=np.int64), np.zeros((n, 2)), np.empty(n)
        _closest(
            self._powers, *self._tree, np.ascontiguousarray(points - self._origin), tile, local, distance
        )
        boxes, t = self.cells.boxes[tile], (local + 1) / 2
        return ((1 - t) * boxes[..., 0] + t * boxes[..., 1]).clip(boxes[..., 0], boxes[..., 1]), distance

    @cached_property
    def _tree(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A binary tree in which node i has children 2i and 2i + 1.

        Returns:
            The tile of each leaf; each node's box, (nodes, 2, 3); and a tighter box that is turned with
            each tile, (tiles, 3, 5): per axis its direction, low and high.
        """
        hulls, n = self._hulls, len(self._hulls)
        depth = (n - 1).bit_length()
        order, centres = np.arange(n), hulls.mean(axis=1)
        for level in range(depth, 0, -1):
            x, node, starts = centres[order], np.arange(n) >> level, np.arange(0, n, 1 << level)
            longest = (np.maximum.reduceat(x, starts) - np.minimum.reduceat(x, starts)).argmax(axis=1)
            order = order[np.lexsort((x[np.arange(n), longest[node]], node))]

        boxes = np.empty((2 << depth, 2, 3))
        boxes[:, 0], boxes[:, 1] = 1e100, -1e100  # spare leaves are empty
        boxes[1 << depth :][:n] = np.stack([hulls.min(axis=1), hulls.max(axis=1)], axis=1)[order]
        for level in range(depth - 1, -1, -1):
            children = boxes[2 << level : 4 << level].reshape(-1, 2, 2, 3)
            boxes[1 << level : 2 << level, 0] = children[:, :, 0].min(axis=1)
            boxes[1 << level : 2 << level, 1] = children[:, :, 1].max(axis=1)

        tangents = self.evaluate(self.cells.boxes.mean(axis=2), 3)[:, 1:]
        axes = np.linalg.qr(tangents.swapaxes(1, 2), mode="complete").Q.swapaxes(1, 2)
        heights = axes @ hulls.swapaxes(1, 2)
        return order, boxes, np.ascontiguousarray(np.dstack([axes, heights.min(axis=2), heights.max(axis=2)]))


def _tile_breaks(breaks: np.ndarray) -> np.ndarray:
    at_least = 2 if len(breaks) <= 2 * MIN_TILES else 1
    return splines.divided(breaks, np.maximum(at_least, np.round(MIN_TILES * np.diff(breaks))).astype(int))


def _bezier_nets(patch: Patch, breaks: Sequence[np.ndarray], degree: np.ndarray) -> np.ndarray:
    """The homogeneous Bézier control points between the breaks, shape (tiles, p + 1, q + 1, 4)."""
    knots = tuple(map(splines.elevated, patch.knots, degree))
    net = splines.converted_net(patch.knots, patch.net, knots)
    (iu, Cu), (iv, Cv) = map(splines.extraction, knots, breaks)
    nets = np.einsum("mai,nbj,manbc->mnijc", Cu, Cv, net[iu][:, :, iv], optimize=True)
    return nets.reshape(-1, *nets.shape[2:])


def _bernstein_to_powers(p: int) -> np.ndarray:
    """The matrix from Bernstein coefficients on [-1, 1] to those of 1, s, s², ..."""
    columns = np.array([polynomial.polyfromroots([-1] * b + [1] * (p - b)) for b in range(p + 1)])
    return columns.T * polynomial.polypow([-0.5, 0.5], p)


@inline
def _jet(powers: np.ndarray, tile: int, s: float, t: float, x: np.ndarray) -> None:
    """Fill x[:, :3] with x, x_s, x_t, x_ss, x_tt, x_st, by Horner's rule and the quotient rule."""
    for c in range(4):
        f = f_s = f_t = f_ss = f_tt = f_st = 0.0
        for i in range(powers.shape[1] - 1, -1, -1):
            g = g_t = g_tt = 0.0
            for j in range(powers.shape[2] - 1, -1, -1):
                g, g_t, g_tt = g * t + powers[tile, i, j, c], g_t * t + g, g_tt * t + 2 * g_t
            f, f_s, f_ss = f * s + g, f_s * s + f, f_ss * s + 2 * f_s
            f_t, f_st, f_tt = f_t * s + g_t, f_st * s + f_t, f_tt * s + g_tt
        x[0, c], x[1, c], x[2, c], x[3, c], x[4, c], x[5, c] = f, f_s, f_t, f_ss, f_tt, f_st
    w, w_s, w_t = x[0, 3], x[1, 3], x[2, 3]
    for c in range(3):
        x[0, c] /= w
        x[1, c] = (x[1, c] - w_s * x[0, c]) / w
        x[2, c] = (x[2, c] - w_t * x[0, c]) / w
        x[3, c] = (x[3, c] - 2 * w_s * x[1, c] - x[3, 3] * x[0, c]) / w
        x[4, c] = (x[4, c] - 2 * w_t * x[2, c] - x[4, 3] * x[0, c]) / w
        x[5, c] = (x[5, c] - w_s * x[2, c] - w_t * x[1, c] - x[5, 3] * x[0, c]) / w


@compiled("void(f8[:, :, :, ::1], f8[:, :, ::1], i8[::1], f8[:, ::1], f8[:, :, ::1])")
def _evaluate(
    powers: np.ndarray, boxes: np.ndarray, tiles: np.ndarray, uv: np.ndarray, result: np.ndarray
) -> None:
    x = scratch((6, 4), np.float64)
    for n, tile in enumerate(tiles):
        s_u, t_v = 2 / (boxes[tile, 0, 1] - boxes[tile, 0, 0]), 2 / (boxes[tile, 1, 1] - boxes[tile, 1, 0])
        _jet(
            powers,
            tile,
            (uv[n, 0] - boxes[tile, 0, 0]) * s_u - 1,
            (uv[n, 1] - boxes[tile, 1, 0]) * t_v - 1,
            x,
        )
        chain = (1.0, s_u, t_v, s_u * s_u, t_v * t_v, s_u * t_v)
        for row in range(result.shape[1]):
            for c in range(3):
                result[n, row, c] = x[row, c] * chain[row]


@inline
def _dot(x: np.ndarray, a: int, b: int) -> float:
    return x[a, 0] * x[b, 0] + x[a, 1] * x[b, 1] + x[a, 2] * x[b, 2]


@inline
def _newton_point(x: np.ndarray, s: float, t: float) -> tuple[float, float]:
    """The minimum over [-1, 1]² of the quadratic model of |r|² / 2, where x is the jet of r at (s, t)."""
    g_s, g_t = _dot(x, 0, 1), _dot(x, 0, 2)
    a_ss, a_tt, a_st = _dot(x, 1, 1), _dot(x, 2, 2), _dot(x, 1, 2)
    h_ss, h_tt, h_st = a_ss + _dot(x, 0, 3), a_tt + _dot(x, 0, 4), a_st + _dot(x, 0, 5)
    tiny = 1e-24 * (a_ss + a_tt) + 1e-300
    h_ss, h_tt = max(h_ss, 1e-3 * a_ss + tiny), max(h_tt, 1e-3 * a_tt + tiny)
    det = h_ss * h_tt - h_st * h_st
    if det > 0:
        s_new, t_new = s - (h_tt * g_s - h_st * g_t) / det, t - (h_ss * g_t - h_st * g_s) / det
        if abs(s_new) <= 1 and abs(t_new) <= 1:
            return s_new, t_new
    # Otherwise the minimum lies on one of the four sides.
    lowest, best = np.inf, (s, t)
    for side in range(4):
        s_new = t_new = 2.0 * (side % 2) - 1.0
        if side < 2:
            t_new = min(1.0, max(-1.0, t - (g_t + h_st * (s_new - s)) / h_tt))
        else:
            s_new = min(1.0, max(-1.0, s - (g_s + h_st * (t_new - t)) / h_ss))
        ds, dt = s_new - s, t_new - t
        model = ds * (g_s + 0.5 * h_ss * ds + h_st * dt) + dt * (g_t + 0.5 * h_tt * dt)
        if model < lowest:
            lowest, best = model, (s_new, t_new)
    return best


@inline
def _descend(powers: np.ndarray, tile: int, point: tuple, noise: float, x: np.ndarray) -> tuple:
    """The distance from a point to one tile, and the (s, t) at which it is reached."""
    best, s, t, s_new, t_new = np.inf, 0.0, 0.0, 0.0, 0.0
    for _ in range(60):
        _jet(powers, tile, s_new, t_new, x)
        for c in range(3):
            x[0, c] -= point[c]
        distance = np.sqrt(_dot(x, 0, 0))
        if distance <= best + noise:
            best, s, t = distance, s_new, t_new
            s_new, t_new = _newton_point(x, s, t)
        else:
            s_new, t_new = (s + s_new) / 2, (t + t_new) / 2
        if best <= noise or abs(s_new - s) + abs(t_new - t) < 1e-11:
            break
    return best, s, t


@inline
def _box_gap(boxes: np.ndarray, node: int, point: tuple) -> float:
    """The squared distance to a node's box."""
    total = 0.0
    for c in range(3):
        total += max(0.0, boxes[node, 0, c] - point[c], point[c] - boxes[node, 1, c]) ** 2
    return total


@inline
def _tile_gap(frames: np.ndarray, tile: int, point: tuple) -> float:
    """The squared distance to the box that is turned with a tile."""
    total = 0.0
    for a in range(3):
        height = frames[tile, a, 0] * point[0] + frames[tile, a, 1] * point[1] + frames[tile, a, 2] * point[2]
        total += max(0.0, frames[tile, a, 3] - height, height - frames[tile, a, 4]) ** 2
    return total


@compiled(
    "void(f8[:, :, :, ::1], i8[::1], f8[:, :, ::1], f8[:, :, ::1], f8[:, ::1], i8[::1], f8[:, ::1], f8[::1])"
)
def _closest(
    powers: np.ndarray,
    order: np.ndarray,
    boxes: np.ndarray,
    frames: np.ndarray,
    points: np.ndarray,
    tiles: np.ndarray,
    local: np.ndarray,
    distances: np.ndarray,
) -> None:
    x, stack, gaps = scratch((6, 4), np.float64), scratch((64,), np.int64), scratch((64,), np.float64)
    first_leaf, noise = len(boxes) // 2, 0.0
    for c in range(3):
        noise += 1e-15 * (boxes[1, 1, c] - boxes[1, 0, c])
    for n in range(len(points)):
        point = (points[n, 0], points[n, 1], points[n, 2])
        best, to_beat, top = np.inf, 1e199, 1
        stack[0], gaps[0] = 1, 0.0
        while top > 0:
            top -= 1
            node = stack[top]
            if gaps[top] >= to_beat:
                continue
            if node >= first_leaf:
                tile = order[node - first_leaf]
                distance, s, t = _descend(powers, tile, point, noise, x)
                if distance < best:
                    best, to_beat = distance, max(0.0, distance - noise) ** 2
                    tiles[n], local[n, 0], local[n, 1] = tile, s, t
                continue
            for child in range(2 * node, 2 * node + 2):
                gap = _box_gap(boxes, child, point)
                if child >= first_leaf and gap < to_beat:
                    gap = max(gap, _tile_gap(frames, order[child - first_leaf], point))
                stack[top], gaps[top] = child, gap
                top += 1
            if gaps[top - 1] > gaps[top - 2]:  # the nearer child goes first
                stack[top - 1], stack[top - 2] = stack[top - 2], stack[top - 1]
                gaps[top - 1], gaps[top - 2] = gaps[top - 2], gaps[top - 1]
        distances[n] = best
