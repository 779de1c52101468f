"""`[[load]]`."""

from typing import Literal

from dolfinx_klshell.io.case.schema.table import Numbers, Place, Vector


class Load(Place):
    type: Literal["pressure", "hydrostatic", "surface", "traction", "moment", "point"]
    value: Numbers
    relative_std: float | None = None
    level: float | None = None
    up: Vector | None = None
    scaled: bool | None = None
