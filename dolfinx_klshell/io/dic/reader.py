"""From a file to a measurement, or to an account of how it is read."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from dolfinx_klshell._errors import InputError
from dolfinx_klshell._parallel import total
from dolfinx_klshell.inverse.data.measurement import Measurement
from dolfinx_klshell.io.dic.columns import Column
from dolfinx_klshell.io.dic.field import Field, Options

# Below this ratio of displacement to size, reference and deformed positions give the same result.
_NEGLIGIBLE = 1e-3


def read_measurement(
    path: str | PathLike[str],
    load_factor: float = 1.0,
    *,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
    reactions: Mapping[str, Mapping[str, float]] | None = None,
    crop: bool = False,
    max_distance: float | None = None,
    tracked: bool = True,
    coordinates: str | None = None,
    columns: Mapping[str, Column] | Sequence[Column] | None = None,
    units: str | None = None,
    file_units: str | None = None,
    pixel_size: float | None = None,
    flip_y: bool | None = None,
    reference: str | PathLike[str] | None = None,
    format: str | None = None,
    weights: str | Sequence[str] | ArrayLike | None = None,
    decimal: str | None = None,
    min_correlation: float = 0.8,
) -> Measurement:
    """Read a displacement field as image correlation software exports it, or from a table. Collective.

    The format is recognized from the content. Flagged points are dropped and counted. Each rank gets a
    consecutive share of the rows.

    Args:
        path: The file.
        load_factor: The factor on the model's loads at which the field was measured.
        comm: The ranks to spread the points over.
        reactions: Net forces of supports on the shell: `{"u1": {"x": 1.96}}`.
        crop: Use only the points that lie on the surface, however many do not.
        max_distance: How far from the surface a point may lie, in the model's unit.
        tracked: False for a scan: the file's positions lie on the deformed surface, with no displacements.
        coordinates: Whether the file holds "reference" or "deformed" positions.
        columns: The columns for some of x, y, z, ux, uy, uz and id, by name or by number from 1.
        units: The model's unit of length, to which a file that states its own is converted.
        file_units: The file's unit of length, or "px", whatever it states.
        pixel_size: The length of a pixel in the model's unit.
        flip_y: Turn the frame half about x, so that an image's y points up. By default files in pixels are.
        reference: The unloaded stage, for a file of positions only. Points are matched by id.
        format: The name of a format, instead of the recognized one.
        weights: Factors on the squared residuals: the name of a column, or of one for each component;
            a number for each component; or an array with an entry for each row of the file.
        decimal: The decimal mark, "." or ",". The other one may then separate thousands.
        min_correlation: The lowest correlation coefficient (ZNCC) of a valid point.

    Raises:
        InputError: On all ranks, if the file is damaged or leaves open something that changes the result.
    """
    options = Options(
        tracked=tracked,
        coordinates=coordinates,
        columns=columns,
        units=units,
        file_units=file_units,
        pixel_size=pixel_size,
        flip_y=flip_y,
        reference=reference,
        format=format,
        weights=weights,
        decimal=decimal,
        min_correlation=min_correlation,
    )
    field = Field(Path(path), comm, options)
    if field.coordinates == "unknown":
        _weigh_coordinates(field, _measurement(field))
    if field.questions:
        raise InputError(f"{path}: {' '.join(field.questions)}")
    return _measurement(field, load_factor, reactions=reactions, crop=crop, max_distance=max_distance)


def describe_measurement(
    path: str | PathLike[str],
    load_factor: float = 1.0,
    *,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
    reactions: Mapping[str, Mapping[str, float]] | None = None,
    crop: bool = False,
    max_distance: float | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Say how `read_measurement` understands a file, given the same arguments. Collective.

    What would make it refuse an intact file is said in `notes`, and the numbers are then the file's own.

    Returns:
        Plain data: `kind`, `format`, `columns` (by role), `units`, `coordinates` (what the file holds),
        `points` (valid), `dropped`, `extents` (least and greatest reference position by axis),
        `mean_displacement` (`None` for positions only) and `notes`.
    """
    field = Field(Path(path), comm, Options(**options))
    data = _measurement(field, load_factor, reactions=reactions, crop=crop, max_distance=max_distance)
    if field.coordinates == "unknown":
        _weigh_coordinates(field, data)
    mean = total(comm, (data.displacements / data.count).sum(axis=0))
    return {
        "kind": "measurement",
        **_source(field),
        "points": data.count,
        "dropped": data.dropped,
        "extents": dict(zip("xyz", _extents(comm, data.points).tolist(), strict=False)),
        "mean_displacement": None if field.displacements is None else mean.tolist(),
    }


def _measurement(field: Field, load_factor: float = 1.0, **settings: Any) -> Measurement:
    # Positions and displacements in different units cannot be subtracted.
    deformed = field.coordinates == "deformed" and not field.clashing
    return Measurement(
        field.points,
        field.displacements,
        load_factor,
        tracked=field.displacements is not None,
        weights=field.weights,
        coordinates="deformed" if deformed else "reference",
        name=field.path.name,
        comm=field.comm,
        source=_source(field),
        **settings,
    )


def _source(field: Field) -> dict[str, Any]:
    return {
        "file": str(field.path),
        "format": field.format,
        "columns": field.columns,
        "units": field.unit,
        "coordinates": field.coordinates,
        "notes": field.questions + field.notes,
    }


def _extents(comm: MPI.Comm, points: np.ndarray) -> np.ndarray:
    """The least and the greatest value of each coordinate, (dimension, 2). Collective."""
    least = total(comm, points.min(axis=0, initial=np.inf), MPI.MIN)
    return np.column_stack([least, total(comm, points.max(axis=0, initial=-np.inf), MPI.MAX)])


def _weigh_coordinates(field: Field, data: Measurement) -> None:
    """Ask which positions a file holds, unless it moves too little for that to matter. Collective."""
    if field.displacements is None:
        return
    size = np.linalg.norm(np.diff(_extents(field.comm, data.points)))
    motion = total(field.comm, np.abs(data.displacements).max(initial=0.0), MPI.MAX)
    if motion <= _NEGLIGIBLE * size:
        field.notes.append("It moves too little for reference and deformed positions to differ.")
    else:
        field.questions.append(
            'It does not say which positions it holds: set coordinates = "reference" or "deformed".'
        )
