"""Springs that hold a few means of a gap, where holding it at every point would lock the shell.

A curve that crosses the cells freely meets more Gauss points than the spline has control values along it. So
on each segment of a few cells only the moments g_i = ∫ φ_i gap ds against some polynomials are held, with
the energy ½ k Σ g_i². This is the mortar method with a perturbed Lagrangian: the force along the curve is
the polynomial k Σ g_i φ_i. However stiff k is, nothing locks, and so there is nothing to tune.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from petsc4py import PETSc

from dolfinx_klshell.fem.assembly.boundary_terms import STEP, Edge, Rest, Stiffness, Term, add, cross, dot
from dolfinx_klshell.fem.discretization.boundary_points import Sites
from dolfinx_klshell.fem.discretization.segments import Segments
from dolfinx_klshell.fem.discretization.space import ShellSpace

Angle = Callable[..., tuple[np.ndarray, np.ndarray]]
"""(load factor, an `Edge` for each side) -> a vector that turns with the first, and one that is fixed or
turns with the second. Their scalar product is the sine of the angle by which the first has turned too far."""


class Tie(Term):
    """Springs on linear combinations C u of control values. Collective.

    Args:
        space: The displacement space.
        cells: A local cell for each group of springs.
        dofs: Each group's control points (groups, width).
        C: The factors (groups, springs, width).
        middles: A site per group and side, where `stiffness` reads the material.
        stiffness: See `Stiffness`.
        axes: The components that are held.
        target: The load factor -> the local control values that the springs pull towards; by default zero.
    """

    def __init__(
        self,
        space: ShellSpace,
        cells: np.ndarray,
        dofs: np.ndarray,
        C: np.ndarray,
        middles: Sequence[Sites],
        stiffness: Stiffness,
        axes: Sequence[int] = (0, 1, 2),
        target: Callable[[float], np.ndarray] | None = None,
    ) -> None:
        self._connect(space, middles, stiffness, cells, dofs, [dofs])
        self.dofs, self._C, self._target, self._held = dofs, C, target, np.isin(range(3), axes)
        self._slack: np.ndarray | float = 0.0
        self._blocks: tuple[np.ndarray, np.ndarray] | None = None

    def _gaps(self, u: np.ndarray, load_factor: float) -> np.ndarray:
        offset = u if self._target is None else u - self._target(load_factor)
        return self._C @ offset.take(self.dofs, axis=0) * self._held

    def relax(self, w: np.ndarray, load_factor: float) -> None:
        self._slack = self._gaps(w, load_factor)

    def _point_forces(self, u: np.ndarray, load_factor: float) -> np.ndarray:
        return (self._C.mT @ (self._gaps(u, load_factor) - self._slack))[:, None]

    def element_forces(self, u: np.ndarray, load_factor: float) -> np.ndarray:
        return self._C.mT @ (self.scale[..., None] * (self._gaps(u, load_factor) - self._slack))

    def times(self, du: np.ndarray) -> np.ndarray:
        """The tangent times local control values, as a local vector with ghosts."""
        product = np.zeros(du.shape)
        np.add.at(
            product, self.dofs, self.scale[..., None] * self._C.mT @ (self._C @ du[self.dofs]) * self._held
        )
        return product

    def add_tangent(self, K: PETSc.Mat, u: np.ndarray, load_factor: float, at_rest: bool = False) -> None:
        if self._blocks is None or self._blocks[0] is not self.scale:
            scalar = self.scale[..., None] * self._C.mT @ self._C
            blocks = np.zeros((len(scalar), scalar.shape[1], 3, scalar.shape[1], 3))
            for axis in np.flatnonzero(self._held):
                blocks[:, :, axis, :, axis] = scalar
            self._blocks = self.scale, blocks
        add(self.matrices[0], K, self._blocks[1])

    def add_iteration_matrix(self, K: PETSc.Mat, u: np.ndarray, load_factor: float) -> None:
        self.add_tangent(K, u, load_factor)


class Hinge(Term):
    """Springs on the moments of an angle along a curve. Across a joint, the moment acts back. Collective.

    Args:
        space: The displacement space.
        segments: The curve.
        angle: See `Angle`.
        stiffness: See `Stiffness`.
        largest_gap: The largest angle by which a real moment would draw the springs.
    """

    def __init__(
        self, space: ShellSpace, segments: Segments, angle: Angle, stiffness: Stiffness, largest_gap: float
    ) -> None:
        cells, self._sites, middles, self._multipliers, _ = segments
        dofs = self._sites[0].dofs
        self._connect(space, middles, stiffness, cells, dofs, [dofs])
        self._angle, self._rest, self._largest_gap = angle, None, largest_gap
        self._slack: np.ndarray | float = 0.0
        # The basis functions' slopes on all sides, as (segments, points, sides × 2, width).
        self._N = np.concatenate([sites.N[:, :, 1:] for sites in self._sites], axis=2)
        self._by_dofs = np.kron(self._N, np.eye(3))

    def _states(self, u: np.ndarray) -> list[np.ndarray]:
        return [sites.state(u) for sites in self._sites]

    def _turn(self, load_factor: float, z: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The angle (..., segments, points, 1), and its gradient P (..., sides × 2, 3).

        With the exact gradient the springs have an energy, and so a symmetric tangent.
        """
        edges = [Edge(sites, state) for sites, state in zip(self._sites, z, strict=True)]
        vectors = self._angle(load_factor, *edges)
        axis = cross(*vectors)
        P = [edge.couple(m) for edge, m in zip(edges, (axis, -axis), strict=False)]
        return dot(*vectors), np.concatenate(np.broadcast_arrays(*P), axis=-2)

    def _moments(self, angle: np.ndarray) -> np.ndarray:
        """The moment at each point, for a unit stiffness."""
        return self._multipliers.mT @ (self._multipliers @ (angle - self._slack))

    def relax(self, w: np.ndarray, load_factor: float) -> None:
        self._rest = load_factor, self._states(w)
        self._slack = self._turn(*self._rest)[0]

    def _point_forces(self, u: np.ndarray, load_factor: float) -> np.ndarray:
        angle, P = self._turn(load_factor, self._states(u))
        return (
            _merged(self._N, 1, 2).mT[:, None] @ _merged(self._moments(angle)[..., None] * P, 1, 2)[:, None]
        )

    def _hessian(self, load_factor: float, z: list[np.ndarray]) -> np.ndarray:
        """The angle's second derivatives by a_1 and a_2 of each side, (segments, points, sides × 6, same)."""
        steps = 1j * STEP * np.eye(9)[3:].reshape(6, 1, 1, 3, 3)
        varied = [[*z[:side], z[side] + steps, *z[side + 1 :]] for side in range(len(z))]
        dP = np.concatenate([self._turn(load_factor, states)[1].imag for states in varied])
        return np.moveaxis(_merged(dP, 3, 2), 0, -1) / STEP

    def _gathered(self, P: np.ndarray) -> np.ndarray:
        """∫ φ_i Σ_m N[m, A] P[m], as (segments, polynomials, 3 width)."""
        return self._multipliers @ _merged(self._N.mT @ P, 2, 2)

    def add_tangent(self, K: PETSc.Mat, u: np.ndarray, load_factor: float, at_rest: bool = False) -> None:
        self._add_matrix(K, u, load_factor, self._rest if at_rest else None, np.inf)

    def add_iteration_matrix(self, K: PETSc.Mat, u: np.ndarray, load_factor: float) -> None:
        self._add_matrix(K, u, load_factor, None, self._largest_gap)

    def _add_matrix(
        self, K: PETSc.Mat, u: np.ndarray, load_factor: float, rest: Rest | None, largest_gap: float
    ) -> None:
        z = self._states(u)
        angle, P = self._turn(load_factor, z)
        gradient = self._gathered(P)
        varied = gradient if rest is None else self._gathered(self._turn(*rest)[1])
        block = gradient.mT @ (self.scale[..., None] * varied)
        moments = self._moments(angle)
        gap = abs(moments).sum(axis=1) / self._sites[0].weight.sum(axis=1, keepdims=True)
        moments *= (self.scale * (gap <= largest_gap))[..., None]
        if rest is None and (moments != 0).any():  # the moment turns with the edge
            segments, points, rows, width = self._N.shape
            right = (moments[..., None] * self._hessian(load_factor, z)) @ self._by_dofs
            product = _merged(self._N, 1, 2).mT @ right.reshape(segments, points * rows, 9 * width)
            block += product.reshape(block.shape)
        add(self.matrices[0], K, block)


def _merged(array: np.ndarray, first: int, count: int) -> np.ndarray:
    """The array with some of its axes made one. Unlike −1 in a shape, this works for an empty one."""
    shape = array.shape
    return array.reshape(*shape[:first], math.prod(shape[first : first + count]), *shape[first + count :])
