"""Plane coordinates for the points of a cloud: as a camera sees them, flattened, or around a tube."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._errors import InputError
from . import cloud
from .flattening import distortion, flattened
from .net import Net
from .vessel import Centreline, refuse_branches

STEEP = np.radians(60)  # a view that meets the surface more obliquely squeezes it too much


@dataclass(frozen=True)
class Chart:
    """A map from points (n, 3) to the plane (n, 2), in units of length.

    Attributes:
        of: The map.
        frame: For a view, its axes, one per row.
        period: On a tube, that of the first coordinate.
    """

    of: Callable[[np.ndarray], np.ndarray]
    frame: np.ndarray | None = None
    period: float | None = None


def view(frame: np.ndarray) -> Chart:
    """The chart of what is seen along the last axis of a frame."""
    return Chart(lambda x: x @ frame[:2].T, frame)


def chart_of(points: np.ndarray, spacing: float, steep: float = STEEP) -> Chart:
    """The simplest chart that suits a cloud.

    On an open surface the normal points along the nearest positive axis, and u runs roughly along x.
    """
    frame = best_view(points)
    if np.ptp(points @ frame[2]) < spacing:
        return view(frame)
    net = Net(points, spacing)
    facing = net.normals @ frame[2]
    if len(net.triangles) < cloud.MIN_POINTS or np.quantile(facing * np.sign(facing.sum()), 0.02) > np.cos(
        steep
    ):
        return view(frame)
    if not net.borders:
        raise InputError(
            "The points form a closed surface, which one patch cannot follow. Use a part with an open edge, "
            "such as what is seen from one side."
        )

    w = flattened(net)
    if len(net.borders) > 1:
        refuse_branches(net)
        tube = Centreline(net)
        around, along = tube(net.nodes)[net.triangles].transpose(2, 0, 1)
        around -= tube.period * np.round((around - around[:, :1]) / tube.period)
        as_tube = min(distortion(net, sign * around + 1j * along) for sign in (1, -1))
        if as_tube < distortion(net, w[net.triangles]):
            return Chart(tube, period=tube.period)
    # Lay the flat net as it looks from where the surface faces on the whole.
    mean = net.normals.mean(axis=0)
    frame = _facing(mean) if np.linalg.norm(mean) > 0.02 else frame
    w = w if mean @ frame[2] > 0 else w.conj()
    w *= np.exp(1j * np.angle((w - w.mean()).conj() @ (net.nodes @ (frame[0] + 1j * frame[1]))))
    return Chart(lambda x: net.interpolated(np.column_stack([w.real, w.imag]), x))


def best_view(points: np.ndarray) -> np.ndarray:
    """A frame, one axis per row, along whose third axis the cloud hides the least of itself."""
    from scipy.spatial import KDTree

    sample = cloud.thinned(points, 1000)
    axes = cloud.principal_axes(points)

    def depth_scatter(k: int) -> float:
        """How far apart those points are that look like neighbours along axis k."""
        flat = sample @ np.delete(axes, k, axis=0).T
        return np.mean(((sample[KDTree(flat).query(flat, 5)[1]] - sample[:, None]) @ axes[k]) ** 2)

    return _facing(axes[min((2, 1, 0), key=depth_scatter)])


def _facing(direction: np.ndarray) -> np.ndarray:
    """The frame whose third axis is a direction or its opposite, whichever is nearer to a positive axis."""
    nearest = np.argmax(np.abs(direction))
    normal = direction * np.sign(direction[nearest]) / np.linalg.norm(direction)
    second = np.cross(normal, [0, 1, 0] if nearest == 0 else [1, 0, 0])
    second /= np.linalg.norm(second)
    return np.array([np.cross(second, normal), second, normal])
