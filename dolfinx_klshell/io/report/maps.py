"""A field over a view of the surface, with axes and a colour bar, as a PNG."""

import functools
import io
from typing import Any

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from dolfinx_klshell.io.report import scales
from dolfinx_klshell.io.report.view import View

# A palette makes a picture small and quick to pack. It has greys for the lettering, then colours.
_GREYS, _COLOURS = 32, 224
_INK, _NO_DATA = _GREYS - 1, 4
_LEFT, _TOP, _BOTTOM, _GAP, _BAR, _RIGHT = 72, 34, 48, 18, 14, 74  # pixels


@functools.lru_cache(512)
def _lettering(text: str, size: int) -> np.ndarray:
    """Palette indices of a line of text."""
    font = _font(size)
    image = Image.new("L", (int(font.getlength(text)) + 2, int(1.3 * size)))
    ImageDraw.Draw(image).text((0, 0), text, fill=255, font=font)
    return np.asarray(image) // (256 // _GREYS)


_font = functools.cache(ImageFont.load_default)


@functools.cache
def _palette(stops: str) -> bytes:
    return scales.colours("ffffff 1c2430", _GREYS).tobytes() + scales.colours(stops, _COLOURS).tobytes()


def _write(canvas: np.ndarray, text: str, x: float, y: float, anchor: float = 0.5, size: int = 14) -> None:
    """Write at the height `y`, with the share `anchor` of the text to the left of `x`."""
    letters = _lettering(text, size)
    row, column = int(y - len(letters) / 2), max(0, int(x - anchor * letters.shape[1]))
    target = canvas[row : row + len(letters), column : column + letters.shape[1]]
    np.maximum(target, letters[: len(target), : target.shape[1]], out=target)


def draw_map(
    view: View,
    values: np.ndarray,
    title: str,
    shown: np.ndarray | None = None,
    *,
    limits: tuple[float, float] | None = None,
    linear: bool = False,
    stops: str = scales.SEQUENTIAL,
    hatched: np.ndarray | None = None,
    dotted: np.ndarray | None = None,
) -> bytes:
    """The PNG of `values`. NaN is grey.

    Args:
        view: The view.
        values: The field.
        shown: For each pixel the number of its value, or -1 for none. By default there is a value for each.
        title: The line above it.
        limits: The ends of the colour bar; by default those of the values. It is logarithmic if they are
            positive and far apart, unless it is `linear`.
        linear: Never take a logarithmic scale.
        stops: The colour map.
        hatched: The pixels to hatch.
        dotted: The pixels to dot.
    """
    (height, width), (low, high) = view.inside.shape, limits or scales.span(values)
    bar_height = max(height, 120)
    is_logarithmic = not linear and scales.is_wide(low, high)
    title += " (log scale)" * is_logarithmic
    across = _LEFT + max(width + _GAP + _BAR + _RIGHT, _lettering(title, 16).shape[1])
    canvas = np.zeros((_TOP + max(height + _BOTTOM, bar_height + 14), across), np.uint8)

    def share(value: Any) -> Any:
        value = np.clip(value, low, high)
        return np.log(value / low) / np.log(high / low) if is_logarithmic else (value - low) / (high - low)

    shade = share(values) * (_COLOURS - 1) + (_GREYS + 0.5)
    shade = np.where(np.isnan(shade), _NO_DATA, shade).astype(np.uint8)
    if shown is not None:
        shade = np.append(shade, np.uint8(_NO_DATA)).take(shown)
    if hatched is not None or dotted is not None:
        rows, columns = np.nonzero(view.inside)
        if hatched is not None:
            shade[hatched & ((rows + columns) % 9 < 3)] = 0
        if dotted is not None:
            shade[dotted & (rows % 7 < 4) & (columns % 7 < 4)] = 0
            shade[dotted & ((rows - 1) % 7 < 2) & ((columns - 1) % 7 < 2)] = _INK
    canvas[_TOP : _TOP + height, _LEFT : _LEFT + width][view.inside] = shade

    _write(canvas, title, _LEFT, _TOP / 2, 0, 16)
    _draw_axes(canvas, view)
    left = _LEFT + width + _GAP
    canvas[_TOP : _TOP + bar_height, left : left + _BAR] = np.linspace(255, _GREYS, bar_height)[:, None]
    ticks = scales.logarithmic_ticks if is_logarithmic else scales.ticks
    for value, label in ticks(low, high, min(7, bar_height // 28)):
        row = _TOP + round((1 - share(value)) * (bar_height - 1))
        canvas[row, left + _BAR : left + _BAR + 4] = _INK
        _write(canvas, label, left + _BAR + 7, row, 0)

    image, file = Image.fromarray(canvas), io.BytesIO()
    image.putpalette(_palette(stops))
    image.save(file, "png", compress_level=2)
    return file.getvalue()


def _draw_axes(canvas: np.ndarray, view: View) -> None:
    (height, width), ((x0, x1), (y0, y1)) = view.inside.shape, view.box
    base, side = _TOP + height + 3, _LEFT - 4
    canvas[base, _LEFT : _LEFT + width] = canvas[_TOP : _TOP + height, side] = _INK
    for value, label in scales.ticks(x0, x1, max(2, width // 62)):
        column = _LEFT + round((value - x0) / (x1 - x0) * (width - 1))
        canvas[base : base + 5, column] = _INK
        _write(canvas, label, column, base + 15)
    for value, label in scales.ticks(y0, y1, max(2, height // 55)):
        row = _TOP + round((y1 - value) / (y1 - y0) * (height - 1))
        canvas[row, side - 4 : side] = _INK
        _write(canvas, label, side - 6, row, 1)
    _write(canvas, view.labels[0], _LEFT + width / 2, base + 33)
    _write(canvas, view.labels[1], 4, _TOP + height / 2, 0)
