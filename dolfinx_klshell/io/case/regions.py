"""A label image as the regions of an unknown."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.geometry import Surface

_MOST_PIXELS = 50_000_000
_MOST_LABELS = 64


def read_labels(
    path: Path, surface: Surface, x: list[float] | None, y: list[float] | None
) -> Callable[[np.ndarray], np.ndarray]:
    """The colour, as #rrggbb, at parametric coordinates (≥ 2, n).

    The image covers the ranges `x` and `y` as seen from +z, or without them, u to the right and v upward.
    """
    from PIL import Image

    if (x is None) != (y is None) or (x is None and len(surface.patches) > 1):
        raise InputError(f"Say what {path} covers, as in x = [0, 40], y = [0, 30].")
    try:
        with Image.open(path, formats=["PNG", "BMP", "TIFF", "GIF"]) as image:
            if image.width * image.height > _MOST_PIXELS:
                raise InputError(f"{path} has more than {_MOST_PIXELS:,} pixels. Scale it down.")
            # Converting 16-bit labels to colours would clip them.
            is_deep = image.mode.startswith(("I", "F"))
            colours = (
                np.asarray(image, int) if is_deep else np.asarray(image.convert("RGB")) @ [65536, 256, 1]
            )
    except (OSError, Image.DecompressionBombError) as error:
        raise InputError(f"{path} is no readable PNG, BMP, TIFF or GIF image ({error}).") from None
    if (count := len(np.unique(colours))) > _MOST_LABELS:
        raise InputError(f"{path} has {count} colours. Paint each region in one, with no smoothed borders.")

    def labels(uv: np.ndarray) -> np.ndarray:
        place = uv[:2].T
        if x is not None and y is not None:
            place = (surface.evaluate(place)[:, :2] - [x[0], y[0]]) / [x[1] - x[0], y[1] - y[0]]
            if not (abs(place[surface.contains(uv[:2].T)] - 0.5) <= 0.51).all():
                raise InputError(f"{path} does not cover the whole surface. Check its x and y.")
        column, row = (place * colours.shape[::-1]).astype(int).clip(0, np.array(colours.shape[::-1]) - 1).T
        return np.char.mod("#%06x", colours[::-1][row, column])

    return labels
