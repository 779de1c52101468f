"""`[[measurement]]`."""

from typing import Annotated, Literal

from dolfinx_klshell.io.case.schema.table import (
    Points,
    Switch,
    Table,
    Vector,
    described,
)


class Reaction(Table):
    edge: str
    x: float | None = None
    y: float | None = None
    z: float | None = None


class Landmarks(Table):
    measured: Points
    surface: Points


class Align(Switch):
    landmarks: Landmarks | None = None
    rotation: list[Vector] | None = None
    translation: Vector | None = None


class Measurement(Table):
    file: str | None = None
    load_factor: float | None = None
    reactions: list[Reaction] = []
    series: str | None = None
    loads: Annotated[str | list[float], described("a table's path, or a list of numbers")] | None = None
    full_load: float | None = None
    coordinates: Literal["reference", "deformed"] | None = None
    tracked: bool | None = None
    crop: bool | None = None
    max_distance: float | None = None
    align: Align | None = None
    columns: (
        Annotated[dict[str, str | int] | list[str | int], described("names or numbers, as in { ux = 4 }")]
        | None
    ) = None
    units: str | None = None
    file_units: str | None = None
    pixel_size: float | None = None
    flip_y: bool | None = None
    reference: str | None = None
    format: str | None = None
    weights: (
        Annotated[str | list[str] | list[float], described("a column, or a column or number per component")]
        | None
    ) = None
    decimal: str | None = None
    min_correlation: float | None = None
