"""The discrete shell: its residual, its tangent, and their dependence on the material."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from petsc4py import PETSc
from scipy import sparse

from dolfinx_klshell._errors import InputError
from dolfinx_klshell._parallel import agreed, total
from dolfinx_klshell.fem.assembly import coupling, kernels
from dolfinx_klshell.fem.assembly.constraints import Restraints
from dolfinx_klshell.fem.discretization import forms
from dolfinx_klshell.fem.discretization.space import ShellSpace
from dolfinx_klshell.fem.loads import Load
from dolfinx_klshell.fem.material import Field, Material, MaterialGrid
from dolfinx_klshell.fem.supports import Support

Adjustment = Callable[[np.ndarray], None]


class Model:
    """A law, supports and loads on one space. It has no state: displacements are passed in.

    Vectors are arrays of this rank's own dofs. Construction and all methods are collective.

    Attributes:
        factorizations: How often a tangent of this model has been factorized.
    """

    def __init__(
        self, space: ShellSpace, material: Material, supports: Sequence[Support], loads: Sequence[Load]
    ) -> None:
        law = material.law
        if law.requires_flat and not space.surface.is_flat:
            raise InputError(
                f"The law '{law.name}' holds only for a flat surface: a curved one would bend without load. "
                "Use 'koiter' or 'neo-hooke'."
            )
        self.space, self.comm, self.material = space, space.comm, material
        self.supports, self.loads = supports, loads
        self.size, self.factorizations = 3 * len(space.layout.owned), 0
        self.restraints = Restraints(space, supports)
        self._constants = sum((load._constants() for load in loads), np.zeros(4))
        self._terms = [term for load in loads for term in load._terms(space)]
        self._terms += self.restraints.terms + coupling.joints(space)

        self._quadrature = quadrature = space.quadrature
        self._deform = kernels.kinematics(quadrature.size)
        self._residual = forms.Integral([space.V], kernels.residual_kernel(quadrature.size), quadrature.cells)
        self._inner_tangent, self._outer_tangent = (
            forms.Integral([space.V] * 2, kernels.tangent_kernel(quadrature.size), cells)
            for cells in np.split(quadrature.cells, [quadrature.inner])
        )
        self._interpolations: dict[MaterialGrid, sparse.csr_array] = {}
        self._chains: dict[int | None, _Chain] = {}
        self._values = np.empty(0)
        self.update_material()

    def on(self, space: ShellSpace) -> "Model":
        """The same shell on another mesh or communicator."""
        return Model(space, self.material, self.supports, self.loads)

    def with_loads(self, loads: Sequence[Load]) -> "Model":
        """The same shell under other loads."""
        return Model(self.space, self.material, self.supports, loads)

    def update_material(self) -> bool:
        """Take over the fields' current values, and say whether any has changed."""
        self._last: tuple[np.ndarray, float, np.ndarray] | None = None
        before = [self._values, *(term.scale for term in self._terms)]
        fields, uv, law = self.material.law_fields, self._quadrature.uv, self.material.law
        self._values = np.empty((len(uv), len(fields)))
        with agreed(self.comm):
            for column, (name, field) in enumerate(zip(law.parameters, fields, strict=True)):
                if field.grid is not None and field.grid not in self._interpolations:
                    self._interpolations[field.grid] = field.interpolation(uv)
                values = self._interpolations[field.grid] @ field.values if field.grid else field.at(uv)
                # Nodal values bound the field, and unlike interpolated ones do not round past a limit.
                if len(extremes := values if field.is_formula else field.values):
                    law.check_range(name, extremes.min(), extremes.max())
                self._values[:, column] = values
            for term in self._terms:
                term.update(self.material)
        after = [self._values, *(term.scale for term in self._terms)]
        return self.comm.allreduce(not all(map(np.array_equal, before, after)), MPI.LOR)

    def create_matrix(self) -> PETSc.Mat:
        matrix = forms.create_matrix(
            self.comm,
            [self._inner_tangent, self._outer_tangent, *(i for term in self._terms for i in term.matrices)],
            "baij",
        )
        matrix.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
        matrix.setOption(PETSc.Mat.Option.NO_OFF_PROC_ZERO_ROWS, True)
        if self.comm.size > 1:
            own = PETSc.LGMap().create(np.arange(self.size // 3, dtype=PETSc.IntType), 3, MPI.COMM_SELF)
            matrix.getDiagonalBlock().setLGMap(own, own)
        return matrix

    def _evaluate_law(self, u: np.ndarray, tangent: bool) -> np.ndarray:
        """Fill the table with the state `u`, and return its local control values."""
        local, points = self.space.layout.with_ghosts(u), self._quadrature.points
        if not np.array_equal(local, self._quadrature.displacement):
            self._quadrature.displacement = local.copy()
            self._deform(points, self._quadrature.dofmap, self._quadrature.displacement)
        local = self._quadrature.displacement
        with agreed(self.comm):
            answer = points["stress"], points["tangent"] if tangent else None
            self.material.law.evaluate(points["strain"], points["B"], self._values, *answer)
        return local

    def assemble(
        self,
        u: np.ndarray,
        load_factor: float,
        matrix: PETSc.Mat | None = None,
        adjust: Adjustment | None = None,
    ) -> np.ndarray:
        """Internal minus external force, reactions included; and its derivative into `matrix`, if given.

        `adjust` may change the table's stress for the derivative alone; see `mixed.py`.
        """
        local = self._evaluate_law(u, matrix is not None)
        table, constants = self._quadrature.packed, load_factor * self._constants
        with np.errstate(all="ignore"):  # a trial state may be inadmissible; Newton's method sees the NaN
            # Newton's method asks for the force, and then for the tangent in the same state.
            if self._last is None or self._last[0] is not local or self._last[1] != load_factor:
                self._last = local, load_factor, np.zeros(local.size)
                self._residual.add_to(self._last[2], table, constants)
                for term in self._terms:
                    term.add_force(self._last[2], local, load_factor)
            if matrix is not None:
                if adjust is not None:
                    adjust(self._quadrature.points)
                matrix.zeroEntries()
                # A parallel matrix takes blocks one by one, three times as slowly as this rank's own part.
                inner, outer = np.split(table, [self._quadrature.inner])
                self._inner_tangent.add_to(matrix.getDiagonalBlock(), inner, constants)
                self._outer_tangent.add_to(matrix, outer, constants)
                for term in self._terms:
                    term.add_tangent(matrix, local, load_factor)
                matrix.assemble()
        return self.space.layout.summed(self._last[2].reshape(-1, 3)).copy()

    def sensitivities(
        self, u: np.ndarray, load_factor: float, fields: Sequence[Field]
    ) -> list[sparse.csr_array]:
        """For each field, S = ∂force/∂(nodal values) as (owned dofs, all of its nodes)."""
        local, quadrature = self._evaluate_law(u, False), self._quadrature
        points, size = quadrature.points, quadrature.size
        with agreed(self.comm):
            slopes = self.material.law.sensitivity(points["strain"], points["B"], self._values)
        if None not in self._chains:
            uv = quadrature.uv.reshape(-1, size, 2)
            kernel = kernels.sensitivity_kernel(size)
            self._chains[None] = _Chain(self.space, self.space.V, kernel, quadrature.cells, uv)

        result = []
        for field in fields:
            parts = []
            if slots := [i for i, other in enumerate(self.material.law_fields) if other is field]:
                points["stress"] = sum((slopes[:, i] for i in slots[1:]), slopes[:, slots[0]])
                parts.append(self._chains[None].product(field, quadrature.packed))
            for i, term in enumerate(self._terms):
                if (rows := term.sensitivity(field, local, load_factor)) is not None:
                    if i not in self._chains:
                        V, uv = getattr(term, "rows", self.space.V), term.material_points
                        self._chains[i] = _Chain(self.space, V, kernels.copy_kernel(), term.cells, uv)
                    parts.append(self._chains[i].product(field, rows))
            result.append(
                sum(parts[1:], parts[0]) if parts else sparse.csr_array((self.size, len(field.values)))
            )
        return result

    def stress_forces(
        self, u: np.ndarray, stresses: Callable[[np.ndarray, np.ndarray, np.ndarray], Iterable[np.ndarray]]
    ) -> np.ndarray:
        """The internal forces (owned dofs, k) of k stress fields in the state `u`.

        `stresses` gets the strain (n, 6), the stress (n, 6) and the area (n,) of this rank's Gauss points.
        """
        local, points = self._evaluate_law(u, False), self._quadrature.points
        forces = []
        for stress in stresses(points["strain"], points["stress"].copy(), points["dA"]):
            points["stress"] = stress
            forces.append(np.zeros(local.size))
            self._residual.add_to(forces[-1], self._quadrature.packed, np.zeros(4))
        return self.space.layout.summed(np.stack(forces, axis=1).reshape(len(local), 3, len(forces)))

    def slope(self, du: np.ndarray) -> float:
        """The largest gradient of a displacement: the strain or rotation that it brings."""
        gradient = self._quadrature.gradient @ self.space.layout.with_ghosts(du)
        largest = np.einsum("pi,pi->p", gradient, gradient).max(initial=0.0)
        return float(np.sqrt(total(self.comm, np.nan_to_num(largest, nan=np.inf, posinf=np.inf), MPI.MAX)))

    def law_failure(self, u: np.ndarray) -> str | None:
        """A sentence on where the law gives no number in the state `u`, if there is such a place."""
        self._evaluate_law(u, True)
        points = self._quadrature.points
        finite = np.isfinite(points["stress"]).all(axis=1) & np.isfinite(points["tangent"]).all(axis=(1, 2))
        bad = np.flatnonzero(~finite & np.isfinite(points["strain"]).all(axis=1))[:1]
        found = [(*self._quadrature.uv[i], *points["strain"][i, :3]) for i in bad]
        if not (found := [place for part in self.comm.allgather(found) for place in part]):
            return None
        return (
            "The law '{}' returns NaN or infinity at (u, v) = ({:.4g}, {:.4g}), where the membrane strain is "
            "({:.3g}, {:.3g}, {:.3g})."
        ).format(self.material.law.name, *found[0])


class _Chain:
    """The chain rule S = (∂force/∂(field at some points)) P. DOLFINx assembles the first factor."""

    def __init__(
        self, space: ShellSpace, rows: fem.FunctionSpace, kernel: Any, cells: np.ndarray, uv: np.ndarray
    ) -> None:
        columns = forms.point_space(space.mesh, cells, uv.shape[1])
        self._integral = forms.Integral([rows, columns], kernel, cells)
        self._matrix = forms.create_matrix(space.comm, [self._integral], "aij")
        self._uv = uv.reshape(-1, 2)
        self._products: dict[MaterialGrid | None, tuple[PETSc.Mat, PETSc.Mat | None]] = {}

    def product(self, field: Field, coefficients: np.ndarray) -> sparse.csr_array:
        self._matrix.zeroEntries()
        self._integral.add_to(self._matrix, coefficients, [coefficients.shape[1]])
        self._matrix.assemble()
        if field.grid not in self._products:
            P = field.interpolation(self._uv)
            csr = P.indptr.astype(PETSc.IntType), P.indices.astype(PETSc.IntType), P.data
            sizes = (P.shape[0], None), (None, P.shape[1])
            self._products[field.grid] = PETSc.Mat().createAIJ(sizes, csr=csr, comm=self._matrix.comm), None
        P, S = self._products[field.grid]
        S = self._matrix.matMult(P, S)
        self._products[field.grid] = P, S
        starts, columns, values = S.getValuesCSR()
        return sparse.csr_array((values, columns, starts), shape=(len(starts) - 1, len(field.values)))
