"""What one measured stage shows of a specimen: its shape, and how it is loaded."""

import numpy as np

from dolfinx_klshell.geometry import Surface
from dolfinx_klshell.io.dic.stretch import main_stretch

_SIDES = {"u0": (0.0, 0.5), "u1": (1.0, 0.5), "v0": (0.5, 0.0), "v1": (0.5, 1.0)}
_ALONG_AXIS = np.cos(np.radians(10))


def filled_box(points: np.ndarray) -> np.ndarray | None:
    """The ranges of x and y, (2, 2), if the points fill a rectangle that faces z."""
    low, high = points.min(axis=0), points.max(axis=0)
    size = high - low
    if not size[:2].all() or size[2:].sum() > 0.5 * size[:2].min():
        return None
    # With a dozen points to a cell, lost points leave none empty, and a hole or a waist does.
    cells = np.maximum(1, np.sqrt(len(points) / 12 * size[:2] / size[1::-1])).astype(int)
    counts = np.histogramdd(points[:, :2], bins=np.minimum(cells, len(points)).tolist())[0]
    return np.column_stack([low, high])[:2] if counts.min() > 0.25 * counts.mean() else None


def side_lengths(surface: Surface) -> np.ndarray:
    """Across the middle of its first patch, along u and v."""
    middles = surface.evaluate(np.array([*_SIDES.values()]))
    return np.linalg.norm(middles[1::2] - middles[::2], axis=1)


def pull(points: np.ndarray, displacements: np.ndarray) -> tuple[str | None, int]:
    """The axis of the main strain, unless that is oblique, and its sign."""
    stretch, direction = main_stretch(points, displacements)
    axis = int(abs(direction).argmax())
    return "xyz"[axis] if abs(direction[axis]) > _ALONG_AXIS else None, 1 if stretch > 1 else -1


def sides_across(surface: Surface, axis: str) -> tuple[str, str]:
    """The two sides of a patch that lie across an axis. The second is further along it."""
    middles = surface.evaluate(np.array([*_SIDES.values()]))[:, "xyz".index(axis)]
    spans = (middles[1::2] - middles[::2]) / side_lengths(surface)
    letter = "uv"[abs(spans).argmax()]
    return (f"{letter}0", f"{letter}1") if spans[abs(spans).argmax()] > 0 else (f"{letter}1", f"{letter}0")


def bulge(points: np.ndarray, displacements: np.ndarray) -> np.ndarray:
    """By how much the middle moves out of the plane beyond the rim, over the motion in it, as a vector."""
    if displacements.shape[1] < 3:
        return np.zeros(3)
    offsets = np.pad(points - points.mean(axis=0), ((0, 0), (0, 3 - points.shape[1])))
    normal, distance = np.linalg.svd(offsets, full_matrices=False)[2][-1], np.linalg.norm(offsets, axis=1)
    along, inner = displacements @ normal, distance <= np.median(distance)
    across = np.linalg.norm((displacements - np.outer(along, normal)).std(axis=0))
    rise = along[inner].mean() - along[~inner].mean() if not inner.all() else 0.0
    return normal * (rise and rise / max(across, 1e-9 * abs(rise)))


def normal(surface: Surface) -> np.ndarray:
    """In the middle of its first patch."""
    return np.cross(*surface.evaluate(np.array([[0.5, 0.5]]), 1)[0, 1:])
