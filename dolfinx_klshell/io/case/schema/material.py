"""`[material]` and its parameters."""

from typing import Any, Literal

from pydantic import ConfigDict

from dolfinx_klshell.io.case.schema.table import (
    Counts,
    Knots,
    Pair,
    Table,
)


class Stored(Table):
    """A field in a material.csv."""

    file: str
    column: str | None = None


class Known(Table):
    """A number with its uncertainty."""

    value: float
    std: float


class Regions(Table):
    """Named regions of the surface, or a label image."""

    shorthand = "names"

    names: list[str] | None = None
    image: str | None = None
    x: Pair | None = None
    y: Pair | None = None


class Unknown(Table):
    initial: Any = None
    bounds: Pair | None = None
    field: Literal["nodal", "constant", "piecewise-constant"] = "nodal"
    name: str | None = None
    symmetry: str | None = None
    jumps: bool | None = None
    penalty: str | None = None
    prior: Any = None
    regions: Regions | None = None
    segments: int | None = None


class Material(Table):
    """All other keys are the law's parameters."""

    model_config = ConfigDict(extra="allow")
    law: str
    elements: Counts | None = None
    knots: Knots | None = None
