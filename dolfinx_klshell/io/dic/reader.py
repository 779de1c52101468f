"""From a file to a measurement."""

from os import PathLike
from pathlib import Path
from typing import Any

from mpi4py import MPI

from dolfinx_klshell._parallel import agreed, share
from dolfinx_klshell.inverse.measurement import Measurement
from dolfinx_klshell.io.text import read_table


def read_measurement(
    path: str | PathLike[str],
    load_factor: float = 1.0,
    *,
    comm: MPI.Comm = MPI.COMM_WORLD,
    reactions: Any = None,
    crop: bool = False,
    max_distance: float | None = None,
    coordinates: str | None = None,
    **options: Any,
) -> Measurement:
    """Read a plain table of positions and displacements. Collective."""
    with agreed(comm):
        names, rows = read_table(path)
    rows, d = rows[share(comm, len(rows))], len(names) // 2
    return Measurement(
        rows[:, :d],
        rows[:, d:],
        load_factor,
        reactions=reactions,
        coordinates=coordinates or "reference",
        crop=crop,
        max_distance=max_distance,
        name=Path(path).name,
        comm=comm,
        source={"format": "table", "columns": names},
    )


def describe_measurement(path: str | PathLike[str], **options: Any) -> dict[str, Any]:
    """Say how a file is read. Collective."""
    data = read_measurement(path, **{**options, "comm": MPI.COMM_SELF})
    return {
        "kind": "measurement",
        **data.source,
        "points": data.count,
        "dropped": data.dropped,
        "coordinates": "reference",
        "mean_displacement": data.displacements.mean(axis=0).tolist(),
    }
