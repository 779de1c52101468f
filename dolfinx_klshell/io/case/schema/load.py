"""`[[load]]`."""

from typing import Literal

from dolfinx_klshell.io.case.schema.table import (
    Numbers,
    Place,
)


class Load(Place):
    type: Literal["pressure", "surface", "traction", "moment", "point"]
    value: Numbers
