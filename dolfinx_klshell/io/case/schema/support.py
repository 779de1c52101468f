"""`[[support]]`."""

from typing import Any, Literal

from dolfinx_klshell.io.case.schema.table import (
    Place,
    Vector,
)


class Support(Place):
    type: Literal["pinned", "clamped", "symmetry", "elastic", "measured"]
    surface: bool | None = None
    components: str | None = None
    displacement: Vector | None = None
    normal: str | None = None
    stiffness: Any = None
    rotation: bool | None = None
    neighbours: int | None = None
    max_gap: float | None = None
