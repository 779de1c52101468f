"""Forces that act on edges, at points or through springs.

Each is written once, as the three vectors P conjugate to z = (u, a_1, a_2) at its sites:

    f_A = Σ_m N[m, A] k P[m](z) weight,

where the stiffness k may depend on the material. The tangent is the complex-step derivative of P, which
is exact to rounding. These sites are few, so NumPy forms their element tensors and a copying kernel
hands them to DOLFINx's assemblers.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from dolfinx_klshell.fem.assembly import kernels
from dolfinx_klshell.fem.discretization import forms
from dolfinx_klshell.fem.discretization.boundary_points import Sites
from dolfinx_klshell.fem.discretization.space import ShellSpace
from dolfinx_klshell.fem.material import Field, Material

Force = Callable[..., np.ndarray]
"""(load factor, z on each side) -> P, all (..., elements, points, 3, 3). It must be analytic in z."""

Stiffness = Callable[[Material], tuple[np.ndarray, list[tuple[Field, np.ndarray]]]]
"""The material -> k (elements, points), and ∂k/∂field (elements, sides, points) for the fields in it."""

Rest = tuple[float, list[np.ndarray]]
"""The load factor and the z on each side at which a spring is slack."""

STEP = 1e-40


class Term:
    """One such force. Collective.

    Args:
        space: The displacement space.
        sides: The sites that it acts on, in this rank's cells; at a joint, then those across it.
        force: See `Force`.
        stiffness: See `Stiffness`; by default k = 1.
        dead: Whether the force is independent of the displacement.
        gap: For a spring, (load factor, z on each side) -> how far it is drawn. `force` then gets that in
            place of the load factor.
        view: (sites, z) -> what `force` and `gap` get in place of z, such as an `Edge`.
        largest_gap: The most by which a real force would draw the spring; see `add_iteration_matrix`.
    """

    def __init__(
        self,
        space: ShellSpace,
        sides: Sequence[Sites],
        force: Force,
        stiffness: Stiffness | None = None,
        dead: bool = False,
        gap: Force | None = None,
        view: Callable[[Sites, np.ndarray], Any] = lambda sites, z: z,
        largest_gap: float = np.inf,
    ) -> None:
        self._force, self._gap, self._view, self._largest_gap = force, gap, view, largest_gap
        self._rest: Rest | None = None
        # Across a joint, the columns belong to the neighbouring cell: the same dofs under another dofmap.
        columns = [] if dead else [None, *(across.dofs for across in sides[1:])]
        self._connect(space, sides, stiffness, space.layout.cell_of[sides[0].elements], None, columns)

    def _connect(
        self,
        space: ShellSpace,
        sides: Sequence[Sites],
        stiffness: Stiffness | None,
        cells: np.ndarray,
        rows: np.ndarray | None,
        columns: Sequence[np.ndarray | None],
    ) -> None:
        """Make the forms, in which `cells` have the dofs `rows` and `columns`; None stands for their own."""

        def space_of(dofs: np.ndarray | None) -> fem.FunctionSpace:
            if dofs is None:
                return space.V
            dofmap = np.zeros((len(space.layout.dofmap), dofs.shape[1]), np.int32)
            dofmap[cells] = dofs
            return forms.space_with_dofmap(space.mesh, dofmap, space.layout.index_map, 3)

        self.sides, self._stiffness, self.cells, self.rows = sides, stiffness, cells, space_of(rows)
        self.scale = sides[0].weight
        self._slopes: list[tuple[Field, np.ndarray]] = []
        self._vector = forms.Integral([self.rows], kernels.copy_kernel(), cells)
        trial_spaces = [self.rows if dofs is rows else space_of(dofs) for dofs in columns]
        self.matrices = [forms.Integral([self.rows, W], kernels.copy_kernel(), cells) for W in trial_spaces]

    def update(self, material: Material) -> None:
        """Take the stiffness from the material's current values."""
        if self._stiffness is not None:
            k, self._slopes = self._stiffness(material)
            self.scale = k * self.sides[0].weight

    def relax(self, w: np.ndarray, load_factor: float) -> None:
        """Make a spring slack at the local control values `w`, with its support at that load factor."""
        self._rest = load_factor, self._states(w)

    def _forces(
        self, load_factor: float, z: list[np.ndarray], rest: Rest | None, largest_gap: float = np.inf
    ) -> np.ndarray:
        states = list(map(self._view, self.sides, z))
        if self._gap is None:
            return self._force(load_factor, *states)
        slack = 0.0 if rest is None else self._gap(rest[0], *map(self._view, self.sides, rest[1]))
        gap = self._gap(load_factor, *states) - slack
        return self._force(gap - gap.real * (abs(gap.real) > largest_gap), *states)

    def _states(self, u: np.ndarray) -> list[np.ndarray]:
        return [sites.state(u) for sites in self.sides]

    def _point_forces(self, u: np.ndarray, load_factor: float) -> np.ndarray:
        """Σ_m N[m, A] P[m], (elements, points, basis functions, 3)."""
        return self.sides[0].N.swapaxes(2, 3) @ self._forces(load_factor, self._states(u), self._rest)

    def element_forces(self, u: np.ndarray, load_factor: float) -> np.ndarray:
        """(elements, basis functions, 3), for local control values `u`."""
        return np.einsum("eg,egai->eai", self.scale, self._point_forces(u, load_factor))

    def add_force(self, f: np.ndarray, u: np.ndarray, load_factor: float) -> None:
        """Add to a local vector with ghosts."""
        add(self._vector, f, self.element_forces(u, load_factor))

    def add_tangent(self, K: PETSc.Mat, u: np.ndarray, load_factor: float, at_rest: bool = False) -> None:
        """Add ∂force/∂u to a matrix; `at_rest`, a spring's −∂force/∂w of `relax` instead. Collective."""
        self._add_blocks(K, u, load_factor, at_rest, np.inf)

    def _add_blocks(
        self, K: PETSc.Mat, u: np.ndarray, load_factor: float, at_rest: bool, largest_gap: float
    ) -> None:
        for side, integral in enumerate(self.matrices):
            z, rest = self._states(u), self._rest and (self._rest[0], list(self._rest[1]))
            varied, step = (rest[1], -STEP) if at_rest and rest else (z, STEP)
            varied[side] = varied[side] + 1j * step * np.eye(9).reshape(9, 1, 1, 3, 3)
            dP = self._forces(load_factor, z, rest, largest_gap).imag * (self.scale[..., None, None] / STEP)
            elements, points, _, size = self.sides[0].N.shape
            # Two matrix products: over the columns' index n, then over the points and the rows' index m.
            H = dP.reshape(3, 3, elements, points, 3, 3).transpose(2, 3, 4, 5, 1, 0)  # e g m i j n
            right = H.reshape(elements, points, 27, 3) @ self.sides[side].N
            left = self.sides[0].N.reshape(elements, 3 * points, size).swapaxes(1, 2)
            block = left @ right.reshape(elements, 3 * points, 9 * size)
            add(integral, K, block.reshape(elements, size, 3, 3, size).swapaxes(3, 4))

    def add_iteration_matrix(self, K: PETSc.Mat, u: np.ndarray, load_factor: float) -> None:
        """Add what serves Newton's method best, far from equilibrium. Collective.

        A guess from data or from another mesh leaves a small gap in a stiff spring, and so a huge force that
        the next step takes back. As `mixed.py` does for the membrane, leave out its geometric stiffness.
        """
        self._add_blocks(K, u, load_factor, False, self._largest_gap)

    @property
    def material_points(self) -> np.ndarray:
        """Chart coordinates (elements, sides × points, 2) at which the stiffness reads the material."""
        return np.concatenate([sites.uv for sites in self.sides], axis=1)

    def sensitivity(self, field: Field, u: np.ndarray, load_factor: float) -> np.ndarray | None:
        """∂(element forces)/∂(field at the material points), a row per element; None if there is none."""
        slopes = [slope for source, slope in self._slopes if source is field]
        if not slopes:
            return None
        weighted = sum(slopes) * self.sides[0].weight[:, None]
        return _rows(np.einsum("esg,egai->eaisg", weighted, self._point_forces(u, load_factor)))


def _rows(tensors: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(tensors).reshape(len(tensors), math.prod(tensors.shape[1:]))


def add(integral: forms.Integral, target: np.ndarray | PETSc.Mat, tensors: np.ndarray) -> None:
    """Assemble finished element tensors."""
    rows = _rows(tensors)
    integral.add_to(target, rows, [rows.shape[1]])


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The scalar product along the last axis, which is kept. It does not conjugate."""
    return np.einsum("...i,...i->...", a, b)[..., None]


def cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """As `np.cross`, which spends most of its time on its options."""
    parts = [a[..., i - 2] * b[..., i - 1] - a[..., i - 1] * b[..., i - 2] for i in range(3)]
    return np.stack(parts, axis=-1)


def on_displacement(force: np.ndarray) -> np.ndarray:
    """P for a force that works on u alone."""
    return force[..., None, :] * np.array([[1.0], [0.0], [0.0]])


class Edge:
    """The current edge at sites with the state `z`.

    Attributes:
        n: The surface's unit normal.
        stretch: Current over reference length.
        conormal: The unit vector ν = t × n, out of the edge.
    """

    def __init__(self, sites: Sites, z: np.ndarray) -> None:
        a1, a2 = z[..., 1, :], z[..., 2, :]
        area = cross(a1, a2)
        J = np.sqrt(dot(area, area))
        t = sites.tangent[..., :1] * a1 + sites.tangent[..., 1:] * a2
        self.n, self.stretch = area / J, np.sqrt(dot(t, t))
        self.conormal = cross(t, self.n) / self.stretch
        self._t, self._t_alpha, self._a, self._J = t, sites.tangent, (a1, a2), J

    @functools.cached_property
    def _lever(self) -> np.ndarray:
        """0, and then ν^α."""
        (a1, a2), t, J = self._a, self._t, self._J
        return np.stack([0 * J, dot(t, a2), -dot(t, a1)], axis=-2) / (J * self.stretch)[..., None]

    def moment(self, m: np.ndarray) -> np.ndarray:
        """P for a moment `m` per reference length that turns ν toward n: its work is m ν^α n·δa_α."""
        return self._lever * (m * self.n)[..., None, :]

    def couple(self, m: np.ndarray) -> np.ndarray:
        """P[1:] for a moment vector `m`, whose work is m·δω as the frame of t, n and ν turns by δω."""
        bending = -dot(m, self._t) / self.stretch * self.n
        turning = (dot(m, self.conormal) * self.n - dot(m, self.n) * self.conormal) / self.stretch
        return (
            self._lever[..., 1:, :] * bending[..., None, :] + self._t_alpha[..., None] * turning[..., None, :]
        )
