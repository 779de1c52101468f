"""Loads. All scale with the load factor."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Real

import numpy as np

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.fem.assembly.boundary_terms import Edge, Term, on_displacement
from dolfinx_klshell.fem.discretization import boundary_points
from dolfinx_klshell.fem.discretization.space import ShellSpace

Edges = str | Sequence[str]


def as_vector(value: object, what: str) -> np.ndarray:
    """Three finite numbers, or an `InputError` about `what`."""
    try:
        vector = np.asarray(value, np.float64)
    except (TypeError, ValueError):
        vector = np.empty(0)
    if vector.shape != (3,) or not np.isfinite(vector).all():
        raise InputError(f"{what} must be three finite numbers, for x, y and z, not {value!r}.")
    return vector


def _require_number(value: object, what: str) -> None:
    if not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{what} must be one finite number, not {value!r}.")


class Load:
    """A load is either a part of the cell kernels' constants or some terms of its own."""

    def _constants(self) -> np.ndarray:
        """Its share of the pressure and of the dead load per area."""
        return np.zeros(4)

    def _terms(self, space: ShellSpace) -> list[Term]:
        return []


@dataclass(frozen=True)
class Pressure(Load):
    """A pressure that follows the surface: per current area, along the normal a_u × a_v."""

    value: float

    def __post_init__(self) -> None:
        _require_number(self.value, "A pressure")

    def _constants(self) -> np.ndarray:
        return np.array([self.value, 0.0, 0.0, 0.0])


@dataclass(frozen=True)
class SurfaceLoad(Load):
    """A dead force vector per reference area, such as weight."""

    value: Sequence[float]

    def __post_init__(self) -> None:
        as_vector(self.value, "A surface load")

    def _constants(self) -> np.ndarray:
        return np.array([0.0, *self.value])


def _dead(space: ShellSpace, where: boundary_points.Sites, value: Sequence[float]) -> Term:
    P = np.broadcast_to(on_displacement(-np.asarray(value, np.float64)), where.frame.shape)
    return Term(space, [where], lambda load_factor, z: load_factor * P, dead=True)


@dataclass(frozen=True)
class Traction(Load):
    """A dead force vector per reference length of some edges."""

    edges: Edges
    value: Sequence[float]

    def __post_init__(self) -> None:
        as_vector(self.value, "A traction")

    def _terms(self, space: ShellSpace) -> list[Term]:
        names = space.surface.edge_names(self.edges)
        return [_dead(space, boundary_points.on_edge(space, name), self.value) for name in names]


@dataclass(frozen=True)
class PointForce(Load):
    """A dead force vector at the point (u, v) of a patch."""

    point: Sequence[float]
    value: Sequence[float]
    _: KW_ONLY
    patch: int = 0

    def __post_init__(self) -> None:
        as_vector(self.value, "A point force")

    def _terms(self, space: ShellSpace) -> list[Term]:
        return [
            _dead(
                space,
                boundary_points.at_point(space, space.surface.chart(self.point, self.patch)),
                self.value,
            )
        ]


@dataclass(frozen=True)
class Moment(Load):
    """A moment about some edges, per current length. A positive one curls the shell toward its normal."""

    edges: Edges
    value: float

    def __post_init__(self) -> None:
        _require_number(self.value, "An edge moment")

    def _terms(self, space: ShellSpace) -> list[Term]:
        return [
            self._term(space, boundary_points.on_edge(space, name))
            for name in space.surface.edge_names(self.edges)
        ]

    def _term(self, space: ShellSpace, where: boundary_points.Sites) -> Term:
        def force(load_factor: float, z: np.ndarray) -> np.ndarray:
            edge = Edge(where, z)
            return -edge.moment(load_factor * self.value * edge.stretch)

        return Term(space, [where], force)
