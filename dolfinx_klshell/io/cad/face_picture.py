"""A picture of a model from two opposite sides, with the number of each face on it."""

from collections.abc import Mapping
from os import PathLike

import numpy as np

from ...geometry import Surface
from ...geometry.triangles import Triangles
from .drawing import label, save

_PIXELS = 900


def as_triangles(surface: Surface) -> Triangles:
    uv, corners = surface.triangulation(24)
    return Triangles(surface.evaluate(uv), corners)


def draw_faces(faces: Mapping[int, Triangles], png_path: str | PathLike[str]) -> None:
    """Draw numbered faces. Matplotlib cannot hide one behind another, so they are rastered here."""
    from matplotlib import colormaps
    from matplotlib.figure import Figure
    from scipy import ndimage

    numbers, x = list(faces), np.vstack([face.points[face.corners] for face in faces.values()])
    normals = np.vstack([face.normals for face in faces.values()])
    owners = np.repeat(np.arange(len(faces)), [len(face.corners) for face in faces.values()])

    # Look mostly along the shortest extent, with the longest one across the page.
    longest, middle, shortest = np.eye(3)[np.argsort(-np.ptp(x, axis=(0, 1)), kind="stable")]
    towards = (shortest - 0.55 * middle + 0.35 * longest) / np.linalg.norm([1, 0.55, 0.35])
    right = (longest - (longest @ towards) * towards) / np.sqrt(1 - (longest @ towards) ** 2)
    aspect = np.ptp(x @ np.cross(towards, right)) / np.ptp(x @ right)
    size, grid = ((10, 20 * aspect + 1.5), (2, 1)) if aspect < 0.5 else ((14, 7 * aspect + 1), (1, 2))
    figure = Figure(figsize=size, layout="constrained")
    for axes, sign in zip(figure.subplots(*grid), (1, -1), strict=True):
        frame = np.array([right, sign * np.cross(towards, right), sign * towards])
        nearest = _nearest(x @ frame.T)
        face = np.where(nearest < 0, -1, owners[nearest])
        light = 0.55 + 0.45 * np.abs(normals[nearest] @ (np.array([0.3, 0.4, 0.86]) @ frame))
        image = colormaps["Set3"](face % 12)[..., :3] * light[..., None]
        image[face < 0] = 1.0
        is_edge = ndimage.maximum_filter(face, 2) != ndimage.minimum_filter(face, 2)
        image[is_edge] = 0.2
        axes.imshow(image, origin="lower")
        room = ndimage.distance_transform_edt(~is_edge)
        for k in np.unique(face[(face >= 0) & (room > 2)]):
            row, column = np.unravel_index(np.where(face == k, room, 0).argmax(), face.shape)
            label(
                axes, np.array([column, row]), str(numbers[k]), "black", 12 if room[row, column] > 12 else 7
            )
        axes.set_title(f"Seen from {'+' if sign > 0 else '−'}{'xyz'[shortest.argmax()]}")
        axes.set_axis_off()
    largest = sorted(faces, key=lambda k: -faces[k].area)[:6]
    figure.supxlabel(
        "The largest faces and their areas:   " + ",   ".join(f"{k}: {faces[k].area:.4g}" for k in largest)
    )
    save(figure, png_path)


def _nearest(x: np.ndarray) -> np.ndarray:
    """For each pixel, which of the triangles (m, 3, 3) is highest in the third coordinate; or -1."""
    x = (x - x.min(axis=(0, 1))) * (_PIXELS / np.ptp(x[..., :2], axis=(0, 1)).max()) + 8.3183
    owner, row = _between(x[..., 1].min(axis=1), x[..., 1].max(axis=1))
    start, step = x[owner], np.roll(x[owner], -1, axis=1) - x[owner]
    t = (row[:, None] - start[..., 1]) / np.where(step[..., 1] == 0, 1e-12, step[..., 1])
    crossings, is_met = start + t[..., None] * step, (t >= 0) & (t <= 1)
    left, right = (
        crossings[np.arange(len(row)), np.where(is_met, sign * crossings[..., 0], np.inf).argmin(axis=1)]
        for sign in (1, -1)
    )
    run, column = _between(left[:, 0], right[:, 0])
    slope = (right[:, 2] - left[:, 2]) / (right[:, 0] - left[:, 0]).clip(1e-12)
    # Of two faces that coincide, the first is shown.
    depth = left[run, 2] + (column - left[run, 0]) * slope[run] - 0.5 * owner[run] / len(x)
    pixel, shape = (row[run], column), x[..., 1::-1].max(axis=(0, 1)).astype(int) + 9
    highest, nearest = np.full(shape, -np.inf), np.full(shape, -1)
    np.maximum.at(highest, pixel, depth)
    np.maximum.at(nearest, pixel, np.where(depth == highest[pixel], owner[run], -1))
    return nearest


def _between(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The whole numbers within some ranges, each after the number of its range."""
    first = np.ceil(low).astype(int)
    counts = (np.ceil(high).astype(int) - first).clip(0)
    owner = np.repeat(np.arange(len(low)), counts)
    return owner, first[owner] + np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
