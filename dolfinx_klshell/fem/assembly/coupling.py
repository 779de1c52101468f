"""Stiff springs for what is no degree of freedom: an edge's rotation, or a point between control points.

A Kirchhoff-Love shell has no rotations to fix. Fixing a second row of control points instead would also
freeze the membrane strain at the edge, and fails at kinks. The springs here are a fixed multiple of the
material's own stiffness over one element, so they need no tuning, hold in any units, and follow the
material while it is identified.
"""

from collections.abc import Callable, Sequence

import numpy as np

from dolfinx_klshell.fem.assembly.boundary_terms import Edge, Stiffness, Term, dot
from dolfinx_klshell.fem.discretization import boundary_points
from dolfinx_klshell.fem.discretization.space import ShellSpace
from dolfinx_klshell.fem.material import Field, Material

# A hinge gives way as much as 1/10,000 of one element bends. Stiffer ones would only cost digits.
_HINGE = 1e4
_PIN = 1e5


def _moduli(material: Material, where: boundary_points.Sites, length: float) -> tuple[np.ndarray, np.ndarray]:
    """`Material.moduli` as (elements, points, 2) and (parameters, elements, points, 2)."""
    moduli, slopes = material.moduli(where.uv.reshape(-1, 2), where.B.reshape(-1, 3), length)
    shape = (*where.weight.shape, 2)
    return moduli.reshape(shape), slopes.swapaxes(0, 1).reshape(slopes.shape[1], *shape)


def pin_stiffness(space: ShellSpace, where: boundary_points.Sites) -> Stiffness:
    """A multiple of the membrane stiffness plus the bending stiffness over an element's area."""
    length = space.surface.diagonal
    factors = _PIN * np.array([1.0, space.bezier.num_cells / length**2])

    def stiffness(material: Material) -> tuple[np.ndarray, list[tuple[Field, np.ndarray]]]:
        moduli, slopes = _moduli(material, where, length)
        return moduli @ factors, list(zip(material.law_fields, (slopes @ factors)[:, :, None], strict=True))

    return stiffness


def hinge(
    space: ShellSpace, sides: Sequence[boundary_points.Sites], angle: Callable[..., np.ndarray]
) -> Term:
    """A rotational spring on an edge.

    Args:
        space: The displacement space.
        sides: The edge's sites, and at a joint those across it.
        angle: (load factor, an `Edge` for each side) -> the sine of the angle by which the edge has turned
            too far toward its normal.
    """
    length = space.surface.diagonal

    def gap(load_factor: float, *states: np.ndarray) -> np.ndarray:
        return angle(load_factor, *(Edge(where, z) for where, z in zip(sides, states, strict=True)))

    def force(turn: np.ndarray, *states: np.ndarray) -> np.ndarray:
        return Edge(sides[0], states[0]).moment(turn)

    def stiffness(material: Material) -> tuple[np.ndarray, list[tuple[Field, np.ndarray]]]:
        # The mean over the sides is the same from both, so that a joint's two moments balance.
        k, slopes = np.zeros_like(sides[0].weight), []
        for where in sides:
            moduli, derivatives = _moduli(material, where, length)
            factor = _HINGE / (len(sides) * where.width)
            k += factor * moduli[..., 1]
            slopes.append(factor * derivatives[..., 1])
        return k, list(zip(material.law_fields, np.stack(slopes, axis=2), strict=True))

    return Term(space, sides, force, stiffness, gap=gap)


def joints(space: ShellSpace) -> list[Term]:
    """The hinges that keep the angle wherever the basis is only C⁰. Collective."""
    table = space.bezier.joints
    table = np.concatenate([table, table[:, [2, 3, 0, 1, 4]]])  # each cell carries its own half
    terms = []
    while len(table):
        # A form has one neighbour per cell, so a cell's further joints go into further terms.
        _, first = np.unique(table[:, 0], return_index=True)
        rows, table = table[first], np.delete(table, first, axis=0)
        element, side, other, other_side, reverse = rows[space.layout.cell_of[rows[:, 0]] >= 0].T
        sides = (
            boundary_points.on_sides(space, element, side),
            boundary_points.on_sides(space, other, other_side, reverse != 0),
        )
        terms.append(_joint(space, *sides))
    return terms


def _joint(space: ShellSpace, here: boundary_points.Sites, there: boundary_points.Sites) -> Term:
    normal = here.frame[:, :, 2]
    cosine, sine = dot(normal, there.frame[:, :, 2]), dot(normal, there.reference_conormal)

    def angle(load_factor: float, edge: Edge, across: Edge) -> np.ndarray:
        # This side's normal, as it would be if it had turned with the other side.
        return dot(cosine * across.n + sine * across.conormal, edge.conormal)

    return hinge(space, [here, there], angle)
