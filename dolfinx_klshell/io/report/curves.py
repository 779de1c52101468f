"""Line charts as SVG."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dolfinx_klshell.fem.solution import Solution
from dolfinx_klshell.io.report import scales

_COLOURS = ("#0b5cad", "#c2570c", "#1b7f4d", "#7b2d8e", "#a3163c", "#5d6672")
_WIDTH, _LEFT, _RIGHT, _TOP, _BASE = 520, 78, 505, 14, 264


@dataclass(frozen=True)
class Curve:
    """A line through points, or with `measured` the points alone. Curves of one `colour` belong together."""

    label: str
    x: ArrayLike
    y: ArrayLike
    colour: int = 0
    measured: bool = False


def draw_curves(curves: Sequence[Curve], x_label: str, y_label: str, *, history: bool = False) -> str:
    """An SVG element. With `history`, x counts steps and y is logarithmic."""
    xs = [np.asarray(curve.x, np.float64) for curve in curves]
    ys = [np.asarray(curve.y, np.float64) for curve in curves]
    if history:
        ys = [np.log10(np.where(y > 0, y, np.nan)) for y in ys]
    (x0, x1), (y0, y1) = scales.span(np.concatenate([[0], *xs])), scales.span(np.concatenate(ys))
    y0, y1 = (np.floor(y0), np.ceil(y1)) if history else scales.span(np.array([0, 1.04 * y0, 1.04 * y1]))
    x0, x1 = 1.04 * x0, 1.04 * x1
    x_ticks, y_ticks = scales.ticks(x0, x1, 7), scales.ticks(y0, y1, 7)
    if history:
        x_ticks = [(x, f"{x:.0f}") for x, _ in x_ticks if x == round(x)]
        y_ticks = [(y, f"1e{y:.0f}") for y, _ in y_ticks if y == round(y)]

    def across(x: Any) -> Any:
        return _LEFT + (x - x0) / (x1 - x0) * (_RIGHT - _LEFT)

    def up(y: Any) -> Any:
        return _BASE + (y - y0) / (y1 - y0) * (_TOP - _BASE)

    parts = [f'<path d="M{across(x):.1f} {_TOP}V{_BASE}" stroke="#e3e7ec"/>' for x, _ in x_ticks]
    parts += [f'<path d="M{_LEFT} {up(y):.1f}H{_RIGHT}" stroke="#e3e7ec"/>' for y, _ in y_ticks]
    parts += [_text(label, across(x), _BASE + 18) for x, label in x_ticks]
    parts += [_text(label, _LEFT - 7, up(y) + 4, "end") for y, label in y_ticks]
    parts += [
        f'<path d="M{_LEFT} {_TOP}V{_BASE}H{_RIGHT}" fill="none" stroke="#5d6672"/>',
        _text(x_label, (_LEFT + _RIGHT) / 2, _BASE + 38),
        f'<g transform="rotate(-90)">{_text(y_label, -(_TOP + _BASE) / 2, 14)}</g>',
    ]
    for number, (curve, x, y) in enumerate(zip(curves, xs, ys, strict=True)):
        finite, left, row = np.isfinite(y), _LEFT + 220 * (number % 2), _BASE + 60 + 19 * (number // 2)
        parts.append(_marks(curve, across(x[finite]), up(y[finite])))
        parts.append(_marks(curve, [left + 9] if curve.measured else [left, left + 18], [row - 4] * 2))
        parts.append(_text(curve.label, left + 26, row, "start"))
    height = _BASE + 52 + 19 * ((len(curves) + 1) // 2)
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {_WIDTH} {height}" width="{_WIDTH}" '
        'role="img" font-family="system-ui, sans-serif" font-size="13" fill="#1c2430" '
        'style="background:#fff">'
        f"<title>{escape(y_label)} against {escape(x_label)}</title>{''.join(parts)}</svg>\n"
    )


def _text(words: str, x: float, y: float, anchor: str = "middle") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{escape(words)}</text>'


def _marks(curve: Curve, x: Any, y: Any) -> str:
    colour, points = _COLOURS[curve.colour % len(_COLOURS)], list(zip(x, y, strict=False))
    radius, fill = (5, "none") if curve.measured else (2, colour)
    marks = "".join(f'<circle cx="{a:.1f}" cy="{b:.1f}" r="{radius}" fill="{fill}"/>' for a, b in points)
    if not curve.measured:
        marks += f'<polyline fill="none" points="{" ".join(f"{a:.1f},{b:.1f}" for a, b in points)}"/>'
    return f'<g stroke="{colour}" stroke-width="1.6">{marks}</g>'


def path_curve(experiments: Sequence[Sequence[Solution]], levels: Sequence[dict[str, Any]]) -> str:
    """The load factor against each probe's main component, or else against the largest displacement."""
    curves: list[Curve] = []
    for number, states in enumerate(experiments):
        prefix, loads = f"experiment {number + 1}, " * (len(experiments) > 1), [s.load_factor for s in states]
        probes = np.array([level["probes"] for level in levels if level["experiment"] == number])
        for probe, u in enumerate(probes.swapaxes(0, 1)):
            axis = abs(u).max(axis=0).argmax()
            curves.append(Curve(f"{prefix}probe {probe + 1}, u{'xyz'[axis]}", u[:, axis], loads, len(curves)))
        if not probes.size:
            t = np.linspace(0, 1, 17)
            uv = [(u + 2 * k, v) for k in range(len(states[0].space.surface.patches)) for u in t for v in t]
            largest = [np.linalg.norm(state.displacement(uv), axis=1).max() for state in states]
            curves.append(Curve(f"{prefix}largest", largest, loads, len(curves)))
    return draw_curves(curves, "displacement", "load factor")
