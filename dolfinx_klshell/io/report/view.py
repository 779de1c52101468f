"""A surface as pixels: which point of it, or which measured point, each one shows."""

import numpy as np
from PIL import Image, ImageDraw

from dolfinx_klshell.geometry import Surface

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
        t = np.linspace(0, 1, max(3, int(32 / count**0.5)) + 1)
        x = np.array([patch.grid(t, t) for patch in surface.patches])
        normals = np.cross(x[:, 1:, 1:] - x[:, :-1, :-1], x[:, :-1, 1:] - x[:, 1:, :-1])
        normals = (normals * np.reshape(surface.orientation, (-1, 1, 1, 1))).reshape(-1, 3)
        facing = abs(normals.sum(axis=0))
        along = int(facing.argmax())
        is_visible = facing[along] > 0.99 * abs(normals[:, along]).sum()
        is_visible &= facing[along] > 0.45 * np.linalg.norm(normals, axis=1).sum()
        self._axes = [axis for axis in range(3) if axis != along] if is_visible else None

        chart = np.array([np.stack(np.meshgrid(t + 2 * k, t, indexing="ij"), -1) for k in range(count)])
        plane = chart if self._axes is None else x[..., self._axes]
        self.labels = (
            ["xyz"[axis] for axis in self._axes] if self._axes else ["u + 2 patch" if count > 1 else "u", "v"]
        )
        self.box = np.column_stack([plane.min(axis=(0, 1, 2)), plane.max(axis=(0, 1, 2))])
        extent = np.diff(self.box).ravel()
        self._size = np.maximum(extent * min([_WIDTH, _HEIGHT] / extent), _THINNEST).round().astype(int)
        self._rasterize(self._to_pixels(plane), chart)

    def _to_pixels(self, plane: np.ndarray) -> np.ndarray:
        """(column, row), from the top left corner."""
        share = (plane - self.box[:, 0]) / np.diff(self.box).ravel()
        return ([0, 1] + share * [1, -1]) * (self._size - 1) + 0.5

    def _rasterize(self, pixels: np.ndarray, chart: np.ndarray) -> None:
        """Paint each small quadrilateral with its number, then invert its affine map at its pixels."""
        corners = np.stack(
            [pixels[:, :-1, :-1], pixels[:, 1:, :-1], pixels[:, 1:, 1:], pixels[:, :-1, 1:]], -2
        )
        corners = corners.reshape(-1, 4, 2)
        image = Image.new("I", tuple(self._size.tolist()), -1)
        draw = ImageDraw.Draw(image)
        for number, polygon in enumerate(corners.reshape(-1, 8).tolist()):
            draw.polygon(polygon, fill=number)
        numbers = np.asarray(image)
        self.inside = numbers >= 0
        (rows, columns), quad = np.nonzero(self.inside), numbers[self.inside]

        sides = np.array([[-1, 1, 1, -1], [-1, -1, 1, 1]]) / 2 @ corners
        inverse, middle = np.linalg.pinv(sides), corners.mean(axis=1) - 0.5
        first, step = chart[:, :-1, :-1].reshape(-1, 2), 1 / (chart.shape[1] - 1)
        right, down = columns - middle[:, 0][quad], rows - middle[:, 1][quad]
        local = (0.5 + right * inverse[:, 0, i][quad] + down * inverse[:, 1, i][quad] for i in (0, 1))
        self.uv = np.column_stack([first[:, i][quad] + step * s.clip(0, 1) for i, s in enumerate(local)])

    def nearest(self, uv: np.ndarray) -> np.ndarray:
        """For each pixel inside, the number of the nearest of the points `uv`; -1 if none is near."""
        plane = uv if self._axes is None else self._surface.evaluate(uv)[:, self._axes]
        columns, rows = self._to_pixels(plane).astype(int).clip(0, self._size - 1).T
        reach = int(np.clip(np.sqrt(len(self.uv) / len(uv)) + 1, 2, _LARGEST_DOT))
        offsets = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1).T
        distances, width = np.hypot(*offsets.T), self._size[0] + 2 * reach
        owner = np.full((self._size[1] + 2 * reach, width), -1, np.int32)
        at, numbers = (rows + reach) * width + columns + reach, np.arange(len(uv), dtype=np.int32)
        for k in np.argsort(-distances):  # the nearest is painted last
            if distances[k] <= reach:
                owner.ravel()[at + offsets[k] @ [width, 1]] = numbers
        return owner[reach:-reach, reach:-reach][self.inside]
