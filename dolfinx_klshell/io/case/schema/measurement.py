"""`[[measurement]]`."""

from typing import Annotated, Literal

from dolfinx_klshell.io.case.schema.table import (
    Points,
    Switch,
    Table,
    Vector,
    described,
)

PerFrame = Annotated[str | list[float], described("a table's path, or a list of numbers")] | None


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
    frame: int | None = None
    series: Annotated[str | list[str], described("a table's path, a pattern, or a list of files")] | None = (
        None
    )
    loads: PerFrame = None
    full_load: float | None = None
    force_on: str | None = None
    force_units: str | None = None
    tare: bool | None = None
    log_columns: (
        Annotated[dict[str, str | int], described('names or numbers, as in { load = "Fz" }')] | None
    ) = None
    frame_rate: float | None = None
    frame_times: PerFrame = None
    frame_travel: PerFrame = None
    grip_distance: float | None = None
    reference_frame: int | None = None
    start_time: float | None = None
    frames: list[int] | None = None
    at_loads: list[float] | None = None
    frame_count: int | None = None
    coordinates: Literal["reference", "deformed", "eulerian"] | None = None
    components: str | None = None
    valid: Annotated[str | list[str], described('a column or a condition, as in "sigma >= 0"')] | None = None
    zeros: Literal["keep", "drop"] | None = None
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
