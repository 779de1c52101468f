"""The keys of a case file, and the kinds of their values. The API checks what the values mean.

A key that is left out is not passed on, so its default is the API's.
"""

from typing import Literal

from dolfinx_klshell.io.case.schema.geometry import Fit, Geometry
from dolfinx_klshell.io.case.schema.load import Load
from dolfinx_klshell.io.case.schema.material import Known, Material, Stored, Unknown
from dolfinx_klshell.io.case.schema.measurement import Measurement
from dolfinx_klshell.io.case.schema.runs import Identify, Solve
from dolfinx_klshell.io.case.schema.support import Support
from dolfinx_klshell.io.case.schema.table import RigidMotion, Table

__all__ = [
    "Document",
    "Fit",
    "Geometry",
    "Known",
    "Load",
    "Material",
    "Measurement",
    "Stored",
    "Support",
    "Unknown",
]


class Experiment(Table):
    support: list[Support] = []
    load: list[Load] = []
    measurement: list[Measurement] = []
    rigid_motion: RigidMotion | None = None


class Document(Table):
    format: Literal[1] = 1
    geometry: Geometry
    material: Material
    support: list[Support] = []
    load: list[Load] = []
    measurement: list[Measurement] = []
    experiment: list[Experiment] = []
    solve: Solve = Solve.model_construct()
    identify: Identify = Identify.model_construct()
