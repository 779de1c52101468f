"""Stiff springs for what is no degree of freedom: an edge's rotation, or a place between control points.

A Kirchhoff-Love shell has no rotations to fix. Fixing a second row of control points instead would also
freeze the membrane strain at the edge, and fails at kinks. The springs here are a fixed multiple of the
material's own stiffness over one element, so they need no tuning, hold in any units, and follow the
material while it is identified. On curves that cross the cells they act through `mortar.py`.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from dolfinx_klshell.fem.assembly import mortar
from dolfinx_klshell.fem.assembly.boundary_terms import Edge, Stiffness, Term, dot
from dolfinx_klshell.fem.discretization import boundary_points, segments
from dolfinx_klshell.fem.discretization.space import ShellSpace
from dolfinx_klshell.fem.material import Field, Material

# A spring gives way as much as 1/10,000 of one element bends or stretches. Stiffer ones only cost digits.
_EDGE = 1e4
_PIN = 1e5
_MOST_BENT = 0.3  # radians per element, on a mesh that resolves the bending
_SLIVER = 1e-3  # about the stiffness that a basis function has left when it becomes a sliver


def _moduli(material: Material, where: boundary_points.Sites, length: float) -> tuple[np.ndarray, np.ndarray]:
    """`Material.moduli` as (elements, points, 2) and (parameters, elements, points, 2)."""
    moduli, slopes = material.moduli(where.uv.reshape(-1, 2), where.B.reshape(-1, 3), length)
    shape = (*where.weight.shape, 2)
    return moduli.reshape(shape), slopes.swapaxes(0, 1).reshape(slopes.shape[1], *shape)


def _stiffness(
    space: ShellSpace,
    sides: Sequence[boundary_points.Sites],
    factors: Callable[[boundary_points.Sites], tuple[Any, Any]],
) -> Stiffness:
    """The membrane and the bending stiffness times `factors` of each side's sites."""
    length = space.surface.diagonal

    def stiffness(material: Material) -> tuple[np.ndarray, list[tuple[Field, np.ndarray]]]:
        # The mean over the sides is the same from both, so that a joint's two moments balance.
        k, slopes = np.zeros_like(sides[0].weight), []
        for where in sides:
            moduli, derivatives = _moduli(material, where, length)
            factor = np.stack(np.broadcast_arrays(*factors(where)), axis=-1) / len(sides)
            k += np.vecdot(factor, moduli)
            slopes.append(np.vecdot(factor, derivatives))
        return k, list(zip(material.law_fields, np.stack(slopes, axis=2), strict=True))

    return stiffness


def pin_stiffness(space: ShellSpace, where: boundary_points.Sites) -> Stiffness:
    """A multiple of the membrane stiffness plus the bending stiffness over an element's area."""
    return _stiffness(
        space, [where], lambda _: (_PIN, _PIN * space.bezier.num_cells / space.surface.diagonal**2)
    )


def _turning(where: boundary_points.Sites) -> tuple[float, np.ndarray]:
    return 0.0, _EDGE / where.width


def _shifting(where: boundary_points.Sites) -> tuple[np.ndarray, np.ndarray]:
    return _EDGE / where.width, _EDGE / where.width**3


def tie(
    space: ShellSpace,
    curve: segments.Segments,
    axes: Sequence[int] = (0, 1, 2),
    target: Callable[[float], np.ndarray] | None = None,
) -> mortar.Tie:
    """Springs that hold a curve at the control values `target`, or the two sides of a joint together."""
    here, *across = (sites.N[:, :, 0] for sites in curve.sides)
    C = np.hstack([curve.multipliers, curve.corners]) @ (here - sum(across))
    stiffness = _stiffness(space, curve.middles, _shifting)
    return mortar.Tie(space, curve.cells, curve.sides[0].dofs, C, curve.middles, stiffness, axes, target)


def curved_hinge(space: ShellSpace, curve: segments.Segments, angle: mortar.Angle) -> Term:
    """As `hinge`, on a curve that crosses the cells."""
    # From degree 3 on, the usual give would hide the mesh's error at 16² elements.
    factor = _EDGE if max(space.bezier.degree) == 2 else 10 * _EDGE
    stiffness = _stiffness(space, curve.middles, lambda where: (0.0, factor / where.width))
    return mortar.Hinge(space, curve, angle, stiffness, _MOST_BENT / factor)


def hinge(space: ShellSpace, sides: Sequence[boundary_points.Sites], angle: mortar.Angle) -> Term:
    """A rotational spring on an edge.

    Args:
        space: The displacement space.
        sides: The edge's sites, and at a joint those across it.
        angle: See `mortar.Angle`. It is positive toward the normal.
    """
    return Term(
        space,
        sides,
        lambda turn, edge, *across: edge.moment(turn),
        _stiffness(space, sides, _turning),
        gap=lambda load_factor, *edges: dot(*angle(load_factor, *edges)),
        view=Edge,
        largest_gap=_MOST_BENT / _EDGE,
    )


def joints(space: ShellSpace) -> list[Term]:
    """All that holds the basis together: at C⁰ lines, between unlike meshes, and at slivers. Collective."""
    terms = _creases(space)
    for curve in segments.on_curves(space, space.surface.joints) if space.surface.joints else []:
        terms += [tie(space, curve), curved_hinge(space, curve, _kept_angle(*curve.sides))]
    return terms + _slivers(space) if space.surface.is_trimmed else terms


def _creases(space: ShellSpace) -> list[Term]:
    """The hinges that keep the angle wherever the basis is only C⁰."""
    table, own = space.bezier.joints, space.bezier.joint_ranges
    facing = np.where(table[:, 4:], 1 - own, own)
    # Each cell carries its own half.
    table = np.concatenate([table[:, :4], table[:, [2, 3, 0, 1]]])
    ranges, terms = np.concatenate([np.stack([own, facing], 1), np.stack([facing, own], 1)]), []
    left = np.arange(len(table))
    while len(left):
        # A form has one neighbour per cell, so a cell's further joints go into further terms.
        _, first = np.unique(table[left, 0], return_index=True)
        rows, left = left[first], np.delete(left, first)
        rows = rows[space.layout.cell_of[table[rows, 0]] >= 0]
        sides = [
            boundary_points.on_sides(space, table[rows, 2 * k], table[rows, 2 * k + 1], ranges[rows, k])
            for k in (0, 1)
        ]
        terms.append(hinge(space, sides, _kept_angle(*sides)))
    return terms


def _kept_angle(here: boundary_points.Sites, there: boundary_points.Sites) -> mortar.Angle:
    normal = here.frame[:, :, 2]
    cosine, sine = dot(normal, there.frame[:, :, 2]), dot(normal, there.reference_conormal)

    def angle(load_factor: float, edge: Edge, across: Edge) -> tuple[np.ndarray, np.ndarray]:
        # This side's normal, as it would be if it had turned with the other side.
        return edge.conormal, cosine * across.n + sine * across.conormal

    return angle


def _slivers(space: ShellSpace) -> list[Term]:
    """The springs of `BezierMesh.extension`."""
    bezier, terms = space.bezier, list[Term]()
    elements, points, factors, firmness = bezier.extension
    for mine, cells in segments.hosted(space.layout, elements):
        where = boundary_points.Sites(space, elements[mine], bezier.rule(elements[mine])[0][:, :1])
        area = where.density * np.diff(bezier.boxes[elements[mine]]).prod(axis=1)
        stiffness = _stiffness(space, [where], lambda _, area=area: (_SLIVER, _SLIVER / area))  # type: ignore[misc]
        C = (np.sqrt(firmness[:, None]) * factors)[mine, None]
        terms.append(mortar.Tie(space, cells, space.layout.dof_of[points[mine]], C, [where], stiffness))
    return terms
