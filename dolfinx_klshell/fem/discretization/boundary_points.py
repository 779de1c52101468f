"""Where loads and supports act: integration points on edges, at a point, or over the surface."""

from typing import Any

import numpy as np

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.fem.discretization import reference
from dolfinx_klshell.fem.discretization.space import ShellSpace
from dolfinx_klshell.geometry.cubature import fitted_rule
from dolfinx_klshell.geometry.cutting import polygons_within
from dolfinx_klshell.geometry.segments import curve_points
from dolfinx_klshell.geometry.splines import gauss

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
        density: The reference area per unit area of the chart.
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
        self.N, self.frame, self.B, self.density = (
            np.nan_to_num(points[name].reshape(*shape, *points[name].shape[1:]), posinf=0, neginf=0)
            for name in ("N", "frame", "B", "dA")
        )
        self.N, self.weight = self.N[:, :, :3].copy(), np.ones(shape)

    def follow(self, space: ShellSpace, direction: np.ndarray, length: np.ndarray) -> None:
        """Make these the points of an edge.

        Args:
            space: Their space.
            direction: The edge's unit tangent in (u, v), with the material on its left.
            length: The length in (u, v) that each point stands for.
        """
        bezier, shape = space.bezier, self.weight.shape
        basis = bezier.basis(np.repeat(self.elements, shape[1]), self.uv.reshape(-1, 2), 1)
        slopes = (direction[..., None] * basis.reshape(*shape, *basis.shape[1:])[:, :, 1:]).sum(axis=2)
        along = slopes @ bezier.points[bezier.connectivity[self.elements]]
        speed, spans = np.linalg.norm(along, axis=-1), np.diff(bezier.boxes[self.elements])[:, None, :, 0]
        sign = np.asarray(bezier.surface.orientation)[bezier.cell_patch[self.elements]]
        self.direct(along * (sign[:, None] / speed)[..., None])
        self.weight = speed * length
        self.width = self.density * np.linalg.norm(direction * spans[..., ::-1], axis=-1) / speed

    def direct(self, tangent: np.ndarray) -> None:
        """Set the tangent to a unit vector in space."""
        self.tangent = np.einsum("egai,egi->ega", self.frame[:, :, :2], tangent)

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


def padded(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A row of indices for each label, filled up with its first; and which entries are no such filling."""
    order = np.argsort(labels, kind="stable")
    _, starts, counts = np.unique(labels[order], return_index=True, return_counts=True)
    is_real = np.arange(counts.max()) < counts[:, None]
    return order[starts[:, None] + is_real * np.arange(counts.max())], is_real


def on_sides(
    space: ShellSpace, elements: np.ndarray, sides: np.ndarray, ranges: np.ndarray | None = None
) -> Sites:
    """Gauss points on one side of each element; on parts, from and to (elements, 2) in [0, 1], if given."""
    bezier = space.bezier
    x, w = gauss(max(bezier.degree) + 1)
    start, end = (np.tile([0.0, 1.0], (len(elements), 1)) if ranges is None else ranges).T[..., None]
    running = np.eye(2)[_RUNNING[sides], None]
    local = _CORNER[sides, None] + (start + (end - start) * x)[..., None] * running
    sites = Sites(space, elements, reference.points_in(bezier, elements, local))
    span = (running @ np.diff(bezier.boxes[elements]))[:, 0]
    sites.follow(space, _SENSE[sides, None, None] * running, span * abs(end - start) * w)
    return sites


def on_edge(space: ShellSpace, edge: str) -> Sites:
    """Gauss points on this rank's part of a named edge."""
    bezier = space.bezier
    if space.surface.is_side(edge) and space.surface.edge(edge) in space.surface.poles:
        raise InputError(f"The edge {edge} is collapsed to a point. Name it as a point instead.")
    if space.surface.is_whole_side(edge):
        elements, side = bezier.edge(edge)
        mine = space.layout.cell_of[elements] >= 0
        return on_sides(space, elements[mine], np.broadcast_to(side, len(elements))[mine])
    points = curve_points(bezier, space.surface.curves(edge))
    sites, index, is_real = _by_cell(space, points.cells[0], points.uv[0])
    sites.follow(space, points.tangent[index], points.weight[index] * is_real)
    return sites


def over_region(space: ShellSpace, region: Any) -> Sites:
    """Integration points on this rank's part of a region, which is a shapely geometry in the chart."""
    bezier = space.bezier
    shapes, cells = polygons_within(bezier.pieces.polygons(np.arange(len(bezier.pieces.parent))), region)
    uv, weights, owner = fitted_rule(shapes, sum(bezier.degree), 1)
    sites, index, is_real = _by_cell(space, cells[owner], uv[:, 0])
    sites.weight = sites.density * weights[index, 0] * is_real
    return sites


def _by_cell(space: ShellSpace, cells: np.ndarray, uv: np.ndarray) -> tuple[Sites, np.ndarray, np.ndarray]:
    """This rank's share of some points as sites, and how `padded` has arranged them."""
    index, is_real = padded(cells)
    mine = space.layout.cell_of[cells[index[:, 0]]] >= 0
    return Sites(space, cells[index[mine, 0]], uv[index[mine]]), index[mine], is_real[mine]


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
