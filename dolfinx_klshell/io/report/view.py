"""A surface as pixels, cut to its outline: which point of it, or which measured point, each one shows."""

import numpy as np
from PIL import Image, ImageDraw

from dolfinx_klshell.geometry import Surface
from dolfinx_klshell.geometry.polyline import patch_of

_WIDTH, _HEIGHT, _THINNEST = 400, 340, 60  # pixels
_LARGEST_DOT = 10


class View:
    """The surface seen along a coordinate axis or, if it hides itself from all three, its parameter domain.

    Attributes:
        labels: The names of the horizontal and the vertical axis.
        box: Their ranges, (2, 2).
        inside: Whether each pixel (height, width) shows the surface.
        uv: The chart coordinates of the pixels that do.
    """

    def __init__(self, surface: Surface) -> None:
        self._surface, count = surface, len(surface.patches)
        uv, triangles = surface.triangulation(max(3, int(32 / count**0.5)))
        x, chart = surface.evaluate(uv)[triangles], uv[triangles]
        turn = np.sign(np.linalg.det(chart[:, 1:] - chart[:, :1]))
        turn *= np.take(surface.orientation, patch_of(chart.mean(axis=1)))
        normals = np.cross(x[:, 1] - x[:, 0], x[:, 2] - x[:, 0]) * turn[:, None]
        facing = abs(normals.sum(axis=0))
        along = int(facing.argmax())
        is_visible = facing[along] > 0.99 * abs(normals[:, along]).sum()
        is_visible &= facing[along] > 0.45 * np.linalg.norm(normals, axis=1).sum()
        self._axes = [axis for axis in range(3) if axis != along] if is_visible else None

        plane = chart if self._axes is None else x[..., self._axes]
        self.labels = (
            ["xyz"[axis] for axis in self._axes] if self._axes else ["u + 2 patch" if count > 1 else "u", "v"]
        )
        self.box = np.column_stack([plane.min(axis=(0, 1)), plane.max(axis=(0, 1))])
        extent = np.diff(self.box).ravel()
        self._size = np.maximum(extent * min([_WIDTH, _HEIGHT] / extent), _THINNEST).round().astype(int)
        self._rasterize(self._to_pixels(plane), chart)

    def _to_pixels(self, plane: np.ndarray) -> np.ndarray:
        """(column, row), from the top left corner."""
        share = (plane - self.box[:, 0]) / np.diff(self.box).ravel()
        return ([0, 1] + share * [1, -1]) * (self._size - 1) + 0.5

    def _rasterize(self, corners: np.ndarray, chart: np.ndarray) -> None:
        """Paint each triangle with its number, then invert its affine map at its pixels."""
        sides, chart_sides = corners[:, 1:] - corners[:, :1], chart[:, 1:] - chart[:, :1]
        areas = abs(np.linalg.det(sides))
        image = Image.new("I", tuple(self._size.tolist()), -1)
        draw, polygons = ImageDraw.Draw(image), corners.reshape(-1, 6).tolist()
        for number in np.argsort(areas).tolist():  # slivers first, since their maps hold only very near
            if areas[number] > 1e-6:
                draw.polygon(polygons[number], fill=number)
        numbers = np.asarray(image)
        self.inside = numbers >= 0
        (rows, columns), triangle = np.nonzero(self.inside), numbers[self.inside]

        sides[areas <= 1e-6] = np.eye(2)
        maps = np.linalg.solve(sides, chart_sides).T
        right, down = (at + 0.5 - corners[:, 0, i][triangle] for i, at in enumerate((columns, rows)))
        first, low, high = chart[:, 0].T, chart.min(axis=1).T, chart.max(axis=1).T
        uv = (first[i][triangle] + right * maps[i, 0][triangle] + down * maps[i, 1][triangle] for i in (0, 1))
        self.uv = np.column_stack([t.clip(low[i][triangle], high[i][triangle]) for i, t in enumerate(uv)])

    def nearest(self, uv: np.ndarray, spacings: float = 1.0) -> np.ndarray:
        """For each pixel inside, the number of the nearest of the points `uv`; -1 if none is that near."""
        plane = uv if self._axes is None else self._surface.evaluate(uv)[:, self._axes]
        columns, rows = self._to_pixels(plane).astype(int).clip(0, self._size - 1).T
        reach = int(np.clip(spacings * np.sqrt(len(self.uv) / len(uv)) + 1, 2, _LARGEST_DOT))
        offsets = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1).T
        distances, width = np.hypot(*offsets.T), self._size[0] + 2 * reach
        owner = np.full((self._size[1] + 2 * reach, width), -1, np.int32)
        at, numbers = (rows + reach) * width + columns + reach, np.arange(len(uv), dtype=np.int32)
        for k in np.argsort(-distances):  # the nearest is painted last
            if distances[k] <= reach:
                owner.ravel()[at + offsets[k] @ [width, 1]] = numbers
        return owner[reach:-reach, reach:-reach][self.inside].astype(np.intp)
