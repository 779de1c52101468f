"""Supports, as users describe them. `constraints.py` turns them into fixed dofs and springs."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Self

import numpy as np

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.fem.loads import Edges, as_vector
from dolfinx_klshell.fem.material import Parameter
from dolfinx_klshell.geometry import BezierMesh, Surface

Place = str | tuple[float, float]
"""An edge's name, "surface", or a point of the chart."""


class Motion(ABC):
    """A prescribed displacement that varies over the surface, or not in proportion to the load."""

    @abstractmethod
    def control_values(self, mesh: BezierMesh, load_factor: float) -> np.ndarray:
        """The displacement (control points, 3), the same on every rank. Not collective."""

    def since(self, reference_load_factor: float) -> "Motion":
        """The same motion of a reference surface that carries this load. It need not be zero there."""
        return self

    def reactions(self, load_factor: float) -> dict[tuple[str, str], float]:
        """The forces that were measured with the motion, by edge and axis, interpolated to this load."""
        return {}


class Support:
    """What all supports have: places, the components that they hold there, and where they move them."""

    edges: Edges | None
    point: Sequence[float] | None = None
    patch: int = 0
    surface: bool = False
    components: str = "xyz"
    displacement: Sequence[float] | Motion = (0.0, 0.0, 0.0)
    _reference_load_factor = 0.0

    def __post_init__(self) -> None:
        kind = type(self).__name__
        if (self.edges is not None) + (self.point is not None) + bool(self.surface) != 1:
            raise InputError(f"A support ({kind}) acts on exactly one of edges, a point or the surface.")
        if not (isinstance(self.components, str) and self.components and set(self.components) <= set("xyz")):
            raise InputError(f'A support\'s components are letters of "xyz", not {self.components!r}.')
        if not isinstance(self.displacement, Motion):
            moved = as_vector(self.displacement, "A support's displacement")
            if unheld := [
                axis for axis, x in zip("xyz", moved, strict=True) if x and axis not in self.components
            ]:
                raise InputError(
                    f"A support moves along {unheld[0]} but holds only {self.components}. "
                    f"Add {unheld[0]} to its components, or set that displacement to 0."
                )

    @property
    def _axes(self) -> list[int]:
        return [i for i, axis in enumerate("xyz") if axis in self.components]

    def _places(self, surface: Surface) -> list[Place]:
        if self.point is not None:
            u, v = np.ravel(surface.chart(self.point, self.patch))
            return [(float(u), float(v))]
        return ["surface"] if self.edges is None else list(surface.edge_names(self.edges))

    def _since(self, reference_load_factor: float) -> Self:
        """A copy whose displacement counts from a reference surface that carries this load."""
        support = copy.copy(self)
        object.__setattr__(support, "_reference_load_factor", reference_load_factor)
        if isinstance(self.displacement, Motion):
            object.__setattr__(support, "displacement", self.displacement.since(reference_load_factor))
        return support

    def _control_values(self, mesh: BezierMesh, load_factor: float) -> np.ndarray:
        moved, origin = self.displacement, self._reference_load_factor
        if isinstance(moved, Motion):
            values = moved.control_values(mesh, load_factor)
            return values - moved.control_values(mesh, origin) if origin else values
        return np.broadcast_to((load_factor - origin) * np.asarray(moved, np.float64), mesh.points.shape)


@dataclass(frozen=True)
class Pinned(Support):
    """Holds components of the displacement, and leaves the rotation free.

    Args:
        edges: "all", an edge's name ("u0", "u1", "v0", "v1"; "2:u0" on patch 2 of several), or a list.
        point: Instead, a point (u, v) of the patch `patch`.
        patch: See `point`.
        surface: Instead, the whole surface.
        components: The components that are held.
        displacement: Their value at load factor 1.
    """

    edges: Edges | None = None
    _: KW_ONLY
    point: Sequence[float] | None = None
    patch: int = 0
    surface: bool = False
    components: str = "xyz"
    displacement: Sequence[float] | Motion = (0.0, 0.0, 0.0)


@dataclass(frozen=True)
class Elastic(Pinned):
    """Like `Pinned`, but through linear springs.

    Args:
        stiffness: Force per displacement, and per reference length or area on an edge or the surface.
            Like a law's parameter, it may be a field, and unknown.
    """

    _: KW_ONLY
    stiffness: Parameter


@dataclass(frozen=True)
class Clamped(Support):
    """Holds the displacement of edges, as `Pinned` does, and the rotation about them."""

    edges: Edges
    _: KW_ONLY
    components: str = "xyz"
    displacement: Sequence[float] | Motion = (0.0, 0.0, 0.0)


@dataclass(frozen=True)
class Symmetry(Support):
    """Edges that lie in a plane of symmetry, whose `normal` is "x", "y" or "z"."""

    edges: Edges
    normal: str

    def __post_init__(self) -> None:
        if self.normal not in ("x", "y", "z"):
            raise InputError(f'A symmetry plane\'s normal is "x", "y" or "z", not {self.normal!r}.')
        object.__setattr__(self, "components", self.normal)
        super().__post_init__()
