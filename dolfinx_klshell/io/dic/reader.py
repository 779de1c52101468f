"""From a file to a measurement, or to an account of how it is read."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from mpi4py import MPI

from numpy.typing import ArrayLike

from dolfinx_klshell._parallel import total
from dolfinx_klshell.inverse.data.measurement import Measurement
from dolfinx_klshell.inverse.data.positions import extents
from dolfinx_klshell.io.dic.coordinates import settle
from dolfinx_klshell.io.dic.fields import Reader, answered
from dolfinx_klshell.io.dic.header import Column
from dolfinx_klshell.io.dic.options import Options


def read_measurement(
    path: str | PathLike[str],
    load_factor: float = 1.0,
    *,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
    reactions: Mapping[str, Mapping[str, float]] | None = None,
    crop: bool = False,
    max_distance: float | None = None,
    frame: int | None = None,
    tracked: bool = True,
    coordinates: str | None = None,
    columns: Mapping[str, Column] | Sequence[Column] | None = None,
    components: str | None = None,
    units: str | None = None,
    file_units: str | None = None,
    pixel_size: float | None = None,
    flip_y: bool | None = None,
    reference: str | PathLike[str] | None = None,
    format: str | None = None,
    weights: str | Sequence[str] | ArrayLike | None = None,
    decimal: str | None = None,
    min_correlation: float = 0.8,
    valid: str | Sequence[str] | None = None,
    zeros: str | None = None,
) -> Measurement:
    """Read a displacement field as image correlation software exports it, or from a table. Collective.

    The format is recognized from the content. Flagged points are dropped and counted. Each rank gets a
    consecutive share of the rows. What was assumed is in the result's `source["notes"]`.

    Args:
        path: The file.
        load_factor: The factor on the model's loads at which the field was measured.
        comm: The ranks to spread the points over.
        reactions: Net forces of supports on the shell: `{"u1": {"x": 1.96}}`.
        crop: Use only the points that lie on the surface, however many do not.
        max_distance: How far from the surface a point may lie, in the model's unit.
        frame: The stage, in a file that holds several.
        tracked: False for a scan: the file's positions lie on the deformed surface, with no displacements.
        coordinates: Whether the file holds "reference" or "deformed" positions. "eulerian" are deformed
            ones on a grid that is fixed in space.
        columns: The columns for some of x, y, z, ux, uy, uz and id, by name or by number from 1.
        components: The axes along which displacements are compared, such as "z". By default all in the file.
        units: The model's unit of length, to which a file that states its own is converted.
        file_units: The file's unit of length, or "px", whatever it states.
        pixel_size: The length of a pixel in the model's unit.
        flip_y: Turn the frame half about x, so that an image's y points up. By default files in pixels are.
        reference: The unloaded stage or the nodes, for a file of positions alone or of displacements alone.
            Points are matched by id.
        format: The name of a format, instead of the recognized one.
        weights: Factors on the squared residuals: the name of a column, or of one for each component;
            a number for each component; or an array with an entry for each row of the file.
        decimal: The decimal mark, "." or ",". The other one may then separate thousands.
        min_correlation: The lowest correlation coefficient (ZNCC) of a valid point.
        valid: What holds for a valid point: a column that is not zero, or conditions like "sigma < 0.05".
        zeros: "keep" or "drop" all vectors that are exactly zero. By default their neighbours decide.

    Raises:
        InputError: On all ranks, if the file is damaged or leaves open something that changes the result.
    """
    options = Options(
        tracked=tracked,
        coordinates=coordinates,
        columns=columns,
        components=components,
        units=units,
        file_units=file_units,
        pixel_size=pixel_size,
        flip_y=flip_y,
        reference=reference,
        format=format,
        weights=weights,
        decimal=decimal,
        min_correlation=min_correlation,
        valid=valid,
        zeros=zeros,
    )
    field, companions = Reader(comm, options).single(Path(path), frame)
    settle([field], companions)
    return answered(field).measurement(load_factor, reactions=reactions, crop=crop, max_distance=max_distance)


def describe_measurement(
    path: str | PathLike[str],
    load_factor: float = 1.0,
    *,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
    reactions: Mapping[str, Mapping[str, float]] | None = None,
    crop: bool = False,
    max_distance: float | None = None,
    frame: int | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Say how `read_measurement` understands a file, given the same arguments. Collective.

    What would make it refuse an intact file is said in `notes`, and the numbers are then the file's own.

    Returns:
        Plain data: `kind`, `format`, `columns` (by role), `units`, `coordinates` (what the file holds),
        `points` (valid), `dropped`, `extents` (least and greatest reference position by axis),
        `components`, `mean_displacement` (`None` for positions only), `notes`, and the `warnings` among them.
    """
    field, companions = Reader(comm, Options(**options)).single(Path(path), frame)
    settle([field], companions)
    data = field.measurement(load_factor, reactions=reactions, crop=crop, max_distance=max_distance)
    mean = total(comm, (data.displacements / data.count).sum(axis=0))
    return {
        "kind": "measurement",
        **field.source,
        "points": data.count,
        "dropped": data.dropped,
        "extents": dict(zip("xyz", extents(comm, data.points).tolist(), strict=False)),
        "components": data.components if data.tracked else "",
        "mean_displacement": mean.tolist() if data.tracked else None,
    }
