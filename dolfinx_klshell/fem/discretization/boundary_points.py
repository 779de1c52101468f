"""Where loads and supports act: integration points on edges, at a point, or over the surface."""

import numpy as np

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.fem.discretization import reference
from dolfinx_klshell.fem.discretization.space import ShellSpace

# The sides u0, u1, v0, v1 of the unit square: a corner, the parameter that runs, and the
# sense in which it runs counterclockwise.
_CORNER = np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 0.0], [0.0, 1.0]])
_RUNNING = np.array([1, 1, 0, 0])
_SENSE = np.array([-1.0, 1.0, 1.0, -1.0])


class Sites:
    """The same number of points in each of some Bézier elements whose control points this rank holds.

    Attributes:
        uv: Chart coordinates, (elements, points, 2).
        N: The basis and its derivatives along the frame, (elements, points, 3, basis functions).
        frame: The reference vectors A_1, A_2 and the normal, (elements, points, 3, 3).
        B: The reference curvature, (elements, points, 3).
        weight: The reference length or area that a point stands for; 1 for a single point.
        tangent: On an edge, t^α of the unit tangent for which t × n points outward.
        width: On an edge, the element's size across it.
    """

    tangent: np.ndarray
    width: np.ndarray

    def __init__(self, space: ShellSpace, elements: np.ndarray, uv: np.ndarray) -> None:
        self.elements, self.uv, self.dofs = elements, uv, space.layout.dofs(elements)
        shape = uv.shape[:2]
        points = reference.tabulate(space.bezier, np.repeat(elements, shape[1]), uv.reshape(-1, 2))
        # A pole has no frame, but only values are needed there.
        self.N, self.frame, self.B, self._density = (
            np.nan_to_num(points[name].reshape(*shape, *points[name].shape[1:]), posinf=0, neginf=0)
            for name in ("N", "frame", "B", "dA")
        )
        self.N, self.weight = self.N[:, :, :3].copy(), np.ones(shape)

    def state(self, u: np.ndarray) -> np.ndarray:
        """The vectors u, a_1 and a_2, (elements, points, 3, 3), for local control values `u`."""
        z = self.N @ u[self.dofs][:, None]
        z[:, :, 1:] += self.frame[:, :, :2]
        return z

    @property
    def reference_tangent(self) -> np.ndarray:
        return np.einsum("ega,egai->egi", self.tangent, self.frame[:, :, :2])

    @property
    def reference_conormal(self) -> np.ndarray:
        """The unit vector that points out of the edge, in the tangent plane."""
        return np.cross(self.reference_tangent, self.frame[:, :, 2])


def on_sides(
    space: ShellSpace, elements: np.ndarray, sides: np.ndarray, reverse: np.ndarray | bool = False
) -> Sites:
    """Gauss points on one side of each element, against the parameter's direction where `reverse`."""
    bezier = space.bezier
    x, w = reference.gauss(max(bezier.degree) + 1)
    running, rows = _RUNNING[sides], np.arange(len(elements))
    position = np.where(np.reshape(reverse, (-1, 1)), 1 - x, x)
    local = _CORNER[sides, None] + position[..., None] * np.eye(2)[running, None]
    sites = Sites(space, elements, reference.points_in(bezier, elements, local))

    basis = bezier.basis(np.repeat(elements, len(x)), sites.uv.reshape(-1, 2), 1)
    slopes = basis.reshape(len(elements), len(x), *basis.shape[1:])[rows, :, 1 + running]
    along = slopes @ bezier.points[bezier.connectivity[elements]]
    speed, spans = np.linalg.norm(along, axis=-1), np.diff(bezier.boxes[elements])[..., 0]
    sense = _SENSE[sides] * np.asarray(bezier.surface.orientation)[bezier.cell_patch[elements]]
    sites.tangent = (
        np.einsum("egai,egi->ega", sites.frame[:, :, :2], along) * (sense[:, None] / speed)[..., None]
    )
    sites.weight = speed * spans[rows, running, None] * w
    sites.width = sites._density * spans[rows, 1 - running, None] / speed
    return sites


def on_edge(space: ShellSpace, edge: str) -> Sites:
    """Gauss points on this rank's part of a named edge."""
    if len(np.unique(space.bezier.edge_points(edge))) == 1:
        raise InputError(f"The edge {edge} is collapsed to a point. Name it as a point instead.")
    elements, side = space.bezier.edge(edge)
    mine = space.layout.cell_of[elements] >= 0
    return on_sides(space, elements[mine], np.broadcast_to(side, len(elements))[mine])


def at_point(space: ShellSpace, uv: np.ndarray) -> Sites:
    """One point of the chart, on the rank that has its cell."""
    elements = space.bezier.locate(uv.reshape(1, 2))
    elements = elements[space.layout.cell_of[elements] >= 0]
    return Sites(space, elements, np.tile(uv.reshape(1, 1, 2), (len(elements), 1, 1)))


def over_surface(space: ShellSpace) -> Sites:
    """The Gauss points of this rank's cells. Collective."""
    quadrature = space.quadrature
    sites = Sites(
        space, space.layout.elements[quadrature.cells], quadrature.uv.reshape(-1, quadrature.size, 2)
    )
    sites.weight = quadrature.points["dA"].reshape(-1, quadrature.size).copy()
    return sites
