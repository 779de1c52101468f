"""Loads. They scale with the load factor."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from numbers import Real

import numpy as np

from dolfinx_klshell._errors import InputError
from dolfinx_klshell._parallel import agreed
from dolfinx_klshell.fem.assembly.boundary_terms import Edge, Term, dot, on_displacement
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


def require_number(value: object, what: str) -> None:
    if not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{what} must be one finite number, not {value!r}.")


@dataclass(frozen=True)
class Load:
    """A load is either a part of the cell kernels' constants or some terms of its own.

    Args:
        relative_std: The standard deviation of its calibration, as a share of it. Only error bars see it.
    """

    relative_std: float = field(default=0.0, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        require_number(self.relative_std, "relative_std")
        if self.relative_std < 0:
            raise InputError(f"relative_std must not be negative, but is {self.relative_std}.")

    def _constants(self) -> np.ndarray:
        """Its share of the pressure and of the dead load per area."""
        return np.zeros(4)

    def _terms(self, space: ShellSpace) -> list[Term]:
        return []

    @property
    def _presses(self) -> bool:
        return isinstance(self, Pressure | Hydrostatic)


@dataclass(frozen=True)
class Pressure(Load):
    """A pressure that follows the surface: per current area, along the normal a_u × a_v.

    Args:
        value: A number, or a function of the parameter coordinates `x[0]` and `x[1]`.
    """

    value: float | Callable[[np.ndarray], np.ndarray]

    def __post_init__(self) -> None:
        super().__post_init__()
        if not callable(self.value):
            require_number(self.value, "A pressure")

    def _constants(self) -> np.ndarray:
        return np.array([0.0 if callable(self.value) else self.value, 0.0, 0.0, 0.0])

    def _terms(self, space: ShellSpace) -> list[Term]:
        if not callable(self.value):
            return []
        where = boundary_points.over_surface(space)
        u, v = where.uv.reshape(-1, 2).T
        with agreed(space.comm):
            p = np.asarray(self.value(np.stack([u, v, 0 * u])), np.float64)
            if p.shape not in ((), u.shape) or not np.isfinite(p).all():
                raise InputError("A pressure's function must return a finite number for each point (u, v).")
        p = np.broadcast_to(p, u.shape).reshape(*where.weight.shape, 1)
        return [Term(space, [where], lambda load_factor, z: _pressed(load_factor * p, z))]


@dataclass(frozen=True)
class Hydrostatic(Load):
    """The pressure of a liquid at rest: `value` times the current depth, and none above the liquid.

    Args:
        value: The weight per volume. It is positive if the liquid pushes along the normal a_u × a_v.
        level: The height of its free surface, along `up`.
        up: The direction against gravity.
        scaled: Whether it scales with the load factor. If not, it acts in full at every load factor.
    """

    value: float
    level: float
    _: KW_ONLY
    up: Sequence[float] = (0.0, 0.0, 1.0)
    scaled: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number(self.value, "A liquid's weight per volume")
        require_number(self.level, "A liquid's level")
        if not as_vector(self.up, "The direction up").any():
            raise InputError("The direction up must not be zero.")

    def _terms(self, space: ShellSpace) -> list[Term]:
        where, up = boundary_points.over_surface(space), np.divide(self.up, np.linalg.norm(self.up))
        heights = space.surface.evaluate(where.uv.reshape(-1, 2)) @ up
        reference_depth = self.level - heights.reshape(*where.weight.shape, 1)

        def force(load_factor: float, z: np.ndarray) -> np.ndarray:
            depth = reference_depth - dot(z[..., 0, :], up)
            weight = self.value * (load_factor if self.scaled else 1.0)
            return _pressed(weight * depth * (depth.real > 0), z)

        return [Term(space, [where], force)]


def _pressed(p: np.ndarray, z: np.ndarray) -> np.ndarray:
    """The force of a pressure per current area."""
    return on_displacement(-p * np.cross(z[..., 1, :], z[..., 2, :]))


@dataclass(frozen=True)
class SurfaceLoad(Load):
    """A dead force vector per reference area, such as weight."""

    value: Sequence[float]

    def __post_init__(self) -> None:
        super().__post_init__()
        as_vector(self.value, "A surface load")

    def _constants(self) -> np.ndarray:
        return np.array([0.0, *self.value])


def _dead(space: ShellSpace, where: boundary_points.Sites, value: Sequence[float] | float) -> Term:
    """A dead force vector, or for one number that much along an edge's outward conormal."""
    force = np.asarray(value, np.float64) * (where.reference_conormal if isinstance(value, Real) else 1.0)
    P = np.broadcast_to(on_displacement(-force), where.frame.shape)
    return Term(space, [where], lambda load_factor, z: load_factor * P, dead=True)


@dataclass(frozen=True)
class Traction(Load):
    """A dead force vector per reference length of some edges. One number pulls outward, across the edge."""

    edges: Edges
    value: Sequence[float] | float

    def __post_init__(self) -> None:
        super().__post_init__()
        (require_number if isinstance(self.value, Real) else as_vector)(self.value, "A traction")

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
        super().__post_init__()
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
        super().__post_init__()
        require_number(self.value, "An edge moment")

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
