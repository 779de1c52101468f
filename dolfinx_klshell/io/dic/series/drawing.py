"""The load curve, with the frames on it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dolfinx_klshell._files import replacing
from dolfinx_klshell.io.dic.series.log import Log
from dolfinx_klshell.io.dic.series.series import Series

_MOST_LABELS = 12


def draw_loads(items: Sequence[Series | Log], path: Path) -> None:
    """Write a PNG with a chart for each series, or for a log alone. Not collective."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 4.5 * len(items)), layout="constrained")
    for axes, item in zip(figure.subplots(len(items), squeeze=False)[:, 0], items, strict=True):
        if isinstance(item, Series):
            _draw_series(axes, item)
        elif item.load is not None:
            _draw_log(axes, item, item.load.values, item.load.title, item.load.unit)
        axes.grid(color="0.9")
        axes.legend(frameon=False)
    with replacing(path) as file:
        figure.savefig(file, format="png", dpi=120)


def _draw_log(axes: Any, log: Log, load: np.ndarray, name: str, unit: str | None) -> np.ndarray:
    """Returns the abscissa of each row."""
    along = (
        np.arange(1.0, len(load) + 1) if log.time is None else log.time.values - np.nanmin(log.time.values)
    )
    axes.plot(along, load, color="0.35", linewidth=1, label=_plain(log.path.name))
    axes.set_xlabel("row of the table" if log.time is None else "time since the log's start (s)")
    axes.set_ylabel(_plain(name) + f" ({unit})" * bool(unit))
    return along


def _draw_series(axes: Any, series: Series) -> None:
    loads, picked = series.loads, series.picked
    if series.log is None or series.places is None or loads.curve is None:
        along = np.array([frame.number for frame in series.frames], float)
        axes.set(xlabel="frame", ylabel="load")
    else:
        rows = _draw_log(axes, series.log, loads.curve, loads.name, loads.unit)
        along = np.interp(series.places.frames, np.arange(len(rows)), rows)
    if len(picked) < len(along):
        axes.plot(
            along, loads.values, "o", color="#0b5cad", markersize=4, fillstyle="none", label="other frames"
        )
    axes.plot(along[picked], loads.values[picked], "o", color="#c2570c", label="frames to fit")
    for k in picked[::-1][:: -(-len(picked) // _MOST_LABELS)]:
        place = along[k], loads.values[k]
        axes.annotate(series.frames[k].number, place, (-4, 6), textcoords="offset points", ha="right")


def _plain(text: str) -> str:
    """Matplotlib would take dollars for mathematics, and hide a label that starts with an underscore."""
    return text.replace("$", r"\$").lstrip("_")
