"""`[geometry]`."""

from typing import Annotated, Any

from pydantic import model_validator

from dolfinx_klshell.io.case.schema.table import (
    Counts,
    Knots,
    Numbers,
    Switch,
    described,
)
from dolfinx_klshell.io.case.schema.trimming import Outline, Trimming


class FitOutline(Outline):
    """Also a bare list of points, or the name of a drawing."""

    @model_validator(mode="wrap")
    @classmethod
    def _from_value(cls, data: Any, handler: Any) -> Any:
        short = {"file": data} if isinstance(data, str) else {"polygon": data}
        return handler(data if isinstance(data, dict) else short)


class FitHole(Outline):
    """A circle, a polygon or the number of a gap."""

    shorthand = "gap"
    gap: int | None = None


class Fit(Switch):
    file: str | None = None
    trim: bool = False
    holes: list[FitHole] | None = None
    offset: float = 0.0
    elements: Counts | None = None
    degree: Counts | None = None
    outline: FitOutline | None = None
    smoothing: float | None = None


Shape = Annotated[dict[str, Numbers], described("a table of numbers, such as { x = [0, 2], y = 1 }")] | None
Elements = Annotated[
    int | list[int] | list[list[int]],
    described("a whole number, one each for u and v, or such a pair for each patch"),
]


class Geometry(Trimming):
    rectangle: Shape = None
    cylinder_panel: Shape = None
    tube: Shape = None
    annular_sector: Shape = None
    sphere_segment: Shape = None
    sphere: Shape = None
    disc: Shape = None
    plate_with_hole: Shape = None
    file: str | None = None
    patches: list[int] | None = None
    join: bool | None = None
    units: str | None = None
    mid_surface: bool | None = None
    tolerance: float | None = None
    fit: Fit | None = None
    elements: Elements | None = None
    degree: Counts | None = None
    knots: Knots | None = None
    reference_load_factor: float | None = None
