"""The discrete shell: its residual, its tangent, and their dependence on the material."""

import functools
from collections.abc import Callable, Iterable, Sequence

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from dolfinx_klshell._errors import InputError
from dolfinx_klshell._parallel import agreed, total
from dolfinx_klshell.fem.assembly import coupling, kernels
from dolfinx_klshell.fem.assembly.chain_rule import ChainRule
from dolfinx_klshell.fem.assembly.constraints import Restraints
from dolfinx_klshell.fem.assembly.natural_strain import NaturalStrain, Rest
from dolfinx_klshell.fem.discretization import forms
from dolfinx_klshell.fem.discretization.space import ShellSpace
from dolfinx_klshell.fem.loads import Load
from dolfinx_klshell.fem.material import Field, Material, MaterialGrid
from dolfinx_klshell.fem.supports import Support
from dolfinx_klshell.materials import Law

Adjustment = Callable[[np.ndarray], None]


class Model:
    """A law, supports and loads on one space. It has no state: displacements are passed in.

    Vectors are arrays of this rank's own dofs. Construction and all methods are collective.

    Attributes:
        factorizations: How often a tangent of this model has been factorized.
        version: How often the material has changed.
        reference_load_factor: The load that the given surface carries; displacements count from there.
        rest: Where a shell with such a load is free of stress. `Unloading` finds and sets it.
    """

    def __init__(
        self,
        space: ShellSpace,
        material: Material,
        supports: Sequence[Support],
        loads: Sequence[Load],
        reference_load_factor: float = 0.0,
    ) -> None:
        law = material.law
        if law.requires_flat and not (space.surface.is_flat or reference_load_factor):
            raise InputError(
                f"The law '{law.name}' holds only for a flat surface: a curved one would bend without load. "
                "Use 'koiter' or 'neo-hooke'."
            )
        self.space, self.comm, self.material = space, space.comm, material
        self.supports, self.loads = supports, loads
        self.size, self.factorizations = 3 * len(space.layout.owned), 0
        self.version, self.reference_load_factor = 0, reference_load_factor
        self.rest: Rest | None = None
        self._natural: NaturalStrain | None = None
        if reference_load_factor:
            supports = [support._since(reference_load_factor) for support in supports]
        self.restraints = Restraints(space, supports)
        self._constants = sum((load._constants() for load in loads), np.zeros(4))
        self._springs = self.restraints.terms + coupling.joints(space)
        self._terms = [term for load in loads for term in load._terms(space)] + self._springs

        self._quadrature = quadrature = space.quadrature
        self._deform = kernels.kinematics(quadrature.size)
        self._residual = forms.Integral([space.V], kernels.residual_kernel(quadrature.size), quadrature.cells)
        self._inner_tangent, self._outer_tangent = (
            forms.Integral([space.V] * 2, kernels.tangent_kernel(quadrature.size), cells)
            for cells in np.split(quadrature.cells, [quadrature.inner])
        )
        self._interpolations: dict[MaterialGrid, sparse.csr_array] = {}
        self._chains: dict[int | None, ChainRule] = {}
        self._values = np.empty(0)
        self._last: tuple[np.ndarray, float, np.ndarray] | None = None
        self.update_material()

    def on(self, space: ShellSpace) -> "Model":
        """The same shell on another mesh or communicator."""
        return Model(space, self.material, self.supports, self.loads, self.reference_load_factor)

    def with_loads(self, loads: Sequence[Load], at_rest: bool = True) -> "Model":
        """The same shell under other loads; with the present state of rest, or else with none."""
        model = Model(self.space, self.material, self.supports, loads, self.reference_load_factor)
        if at_rest and self.rest is not None:
            model.set_rest(self.rest)
        return model

    @property
    def law(self) -> Law | NaturalStrain:
        """What takes the strain of the given surface, at the Gauss points, to the stress."""
        return self._natural or self.material.law

    @functools.cached_property
    def bends(self) -> bool:
        """Whether the law has any bending stiffness."""
        uv, B = self._quadrature.uv, self._quadrature.points["B"]
        with agreed(self.comm):
            moduli = self.material.moduli(uv[::7], B[::7], self.space.surface.diagonal)[0]
        return self.comm.allreduce(bool(moduli[:, 1].any()), MPI.LOR)

    def set_rest(self, rest: Rest) -> None:
        """Let the shell be free of stress at `rest`, which has this rank's own and ghost control values."""
        old, quadrature = self.rest, self._quadrature
        is_same = old and (old.form, old.load_factor) == (rest.form, rest.load_factor)
        if self.comm.allreduce(bool(old and is_same and np.array_equal(old.w, rest.w)), MPI.LAND):
            return
        self.rest, self._last, quadrature.displacement = rest, None, np.empty(0)
        self._natural = NaturalStrain(self.material.law, rest, quadrature.points, quadrature.dofmap)
        for spring in self._springs:
            spring.relax(rest.w, rest.load_factor)

    def update_material(self) -> bool:
        """Take over the fields' current values, and say whether any has changed."""
        self._last = None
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
        changed = self.comm.allreduce(not all(map(np.array_equal, before, after)), MPI.LOR)
        self.version += changed
        return changed

    def create_matrix(self, kind: str = "baij") -> PETSc.Mat:
        matrix = forms.create_matrix(
            self.comm,
            [self._inner_tangent, self._outer_tangent, *(i for term in self._terms for i in term.matrices)],
            kind,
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
            self.law.evaluate(points["strain"], points["B"], self._values, *answer)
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
                    add = term.add_tangent if adjust is None else term.add_iteration_matrix
                    add(matrix, local, load_factor)
                matrix.assemble()
        return self.space.layout.summed(self._last[2].reshape(-1, 3)).copy()

    def assemble_relief(self, u: np.ndarray, load_factor: float, matrix: PETSc.Mat) -> None:
        """Put −∂force/∂w into `matrix`, where w is the displacement of `rest`."""
        assert self._natural is not None
        local, quadrature, length = (
            self._evaluate_law(u, False),
            self._quadrature,
            self.space.surface.diagonal,
        )
        with agreed(self.comm):
            blocks = self._natural.relief(quadrature.points, len(quadrature.cells), self._values, length)
        matrix.zeroEntries()
        self._relief.add_to(matrix, blocks, [blocks.shape[1]])
        with np.errstate(all="ignore"):
            for spring in self._springs:
                spring.add_tangent(matrix, local, load_factor, at_rest=True)
        matrix.assemble()

    @functools.cached_property
    def _relief(self) -> forms.Integral:
        return forms.Integral([self.space.V] * 2, kernels.copy_kernel(), self._quadrature.cells)

    def grip_rates(self, u: np.ndarray, load_factor: float) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives by `rest.load_factor` of the springs' force, and of w on the fixed dofs."""
        assert self.rest is not None
        local, step = self.space.layout.with_ghosts(u), 1e-5 * abs(self.reference_load_factor)
        forces, ends = np.zeros((2, local.size)), self.rest.load_factor + np.array([step, -step])
        for spring in self.restraints.terms:
            for force, end in zip(forces, ends, strict=True):
                spring.relax(self.rest.w, end)
                spring.add_force(force, local, load_factor)
            spring.relax(self.rest.w, self.rest.load_factor)
        moved = self.restraints.prescribed(ends[0]) - self.restraints.prescribed(ends[1])
        return self.space.layout.summed((forces[0] - forces[1]).reshape(-1, 3)) / (2 * step), moved / (
            2 * step
        )

    def sensitivities(
        self, u: np.ndarray, load_factor: float, fields: Sequence[Field]
    ) -> list[sparse.csr_array]:
        """For each field, S = ∂force/∂(nodal values) as (owned dofs, all of its nodes)."""
        local, quadrature = self._evaluate_law(u, False), self._quadrature
        points, size = quadrature.points, quadrature.size
        with agreed(self.comm):
            slopes = self.law.sensitivity(points["strain"], points["B"], self._values)
        if None not in self._chains:
            self._chains[None] = ChainRule(
                self.comm, self.space.V, quadrature.cells, quadrature.uv.reshape(-1, size, 2)
            )

        result = []
        for field in fields:
            parts = []
            if slots := [i for i, other in enumerate(self.material.law_fields) if other is field]:
                points["stress"] = sum((slopes[:, i] for i in slots[1:]), slopes[:, slots[0]])
                forces = np.zeros((len(quadrature.cells), 3 * size**2))
                self._point_forces.add_to(forces.ravel(), quadrature.packed, np.zeros(1))
                parts.append(self._chains[None].product(field, forces))
            for i, term in enumerate(self._terms):
                if (rows := term.sensitivity(field, local, load_factor)) is not None:
                    if i not in self._chains:
                        V, uv = getattr(term, "rows", self.space.V), term.material_points
                        self._chains[i] = ChainRule(self.comm, V, term.cells, uv)
                    parts.append(self._chains[i].product(field, rows))
            result.append(
                sum(parts[1:], parts[0]) if parts else sparse.csr_array((self.size, len(field.values)))
            )
        return result

    @functools.cached_property
    def _point_forces(self) -> forms.Integral:
        """The force of each Gauss point on each dof of its cell, unsummed."""
        cells, size = self._quadrature.cells, self._quadrature.size
        entries = forms.point_space(self.space.mesh, cells, 3 * size, size)
        return forms.Integral([entries], kernels.sensitivity_kernel(size), cells)

    def stress_forces(
        self, u: np.ndarray, stresses: Callable[[np.ndarray, np.ndarray, np.ndarray], Iterable[np.ndarray]]
    ) -> np.ndarray:
        """The internal forces (owned dofs, k) of k stress fields in the state `u`.

        `stresses` gets the strain (n, 6), the stress (n, 6) and the area (n,) of this rank's Gauss points.
        """
        local, points = self._evaluate_law(u, False), self._quadrature.points
        forces = []
        strain = points["strain"] if self._natural is None else points["strain"] - self._natural.strain
        for stress in stresses(strain, points["stress"].copy(), points["dA"]):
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
