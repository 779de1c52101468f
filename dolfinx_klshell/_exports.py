"""The names of the package, each of which is promised for good."""

import dolfinx.fem.petsc  # noqa: F401 (scripts count on `fem.petsc` after importing this package)

from dolfinx_klshell import virtual
from dolfinx_klshell._errors import ConvergenceError, InputError
from dolfinx_klshell.fem.discretization.space import ShellSpace
from dolfinx_klshell.fem.loads import Hydrostatic, Moment, PointForce, Pressure, SurfaceLoad, Traction
from dolfinx_klshell.fem.material import material_space
from dolfinx_klshell.fem.problem import ShellProblem
from dolfinx_klshell.fem.solution import Solution
from dolfinx_klshell.fem.supports import Clamped, Elastic, Pinned, Symmetry
from dolfinx_klshell.geometry import (
    Circle,
    Patch,
    Polygon,
    Surface,
    Trim,
    align,
    annular_sector,
    cylinder_panel,
    disc,
    fit_surface,
    plate_with_hole,
    rectangle,
    sphere,
    sphere_segment,
    tube,
)
from dolfinx_klshell.identification import Identification, identify
from dolfinx_klshell.inverse.cross_validation import cross_validate
from dolfinx_klshell.inverse.data.measured_support import Measured
from dolfinx_klshell.inverse.data.measurement import Measurement
from dolfinx_klshell.inverse.experiment import Experiment, Unknown
from dolfinx_klshell.inverse.identify import forecast
from dolfinx_klshell.inverse.objective import Objective
from dolfinx_klshell.io.cad import read_surface
from dolfinx_klshell.io.dic import read_measurement, read_series
from dolfinx_klshell.io.results import read_results, write_results
from dolfinx_klshell.materials import (
    CompressibleNeoHooke,
    Fung,
    GasserOgdenHolzapfel,
    Koiter,
    Law,
    MooneyRivlin,
    NeoHooke,
    NeoHookeCanham,
    Ogden,
    OrthotropicKoiter,
    Yeoh,
    array_law,
    check_law,
    compressible,
    compressible_energy,
    incompressible_energy,
    plane_strain,
    surface_energy,
)

__all__ = [
    "Circle",
    "Clamped",
    "CompressibleNeoHooke",
    "ConvergenceError",
    "Elastic",
    "Experiment",
    "Fung",
    "GasserOgdenHolzapfel",
    "Hydrostatic",
    "Identification",
    "InputError",
    "Koiter",
    "Law",
    "Measured",
    "Measurement",
    "Moment",
    "MooneyRivlin",
    "NeoHooke",
    "NeoHookeCanham",
    "Objective",
    "Ogden",
    "OrthotropicKoiter",
    "Patch",
    "Pinned",
    "PointForce",
    "Polygon",
    "Pressure",
    "ShellProblem",
    "ShellSpace",
    "Solution",
    "Surface",
    "SurfaceLoad",
    "Symmetry",
    "Traction",
    "Trim",
    "Unknown",
    "Yeoh",
    "align",
    "annular_sector",
    "array_law",
    "check_law",
    "compressible",
    "compressible_energy",
    "cross_validate",
    "cylinder_panel",
    "disc",
    "fit_surface",
    "forecast",
    "identify",
    "incompressible_energy",
    "material_space",
    "plane_strain",
    "plate_with_hole",
    "read_measurement",
    "read_results",
    "read_series",
    "read_surface",
    "rectangle",
    "sphere",
    "sphere_segment",
    "surface_energy",
    "tube",
    "virtual",
    "write_results",
]
