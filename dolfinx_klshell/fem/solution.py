"""A solved state of the shell, and what can be derived from it."""

from dataclasses import dataclass, field

import basix
import numpy as np
from dolfinx import fem, la
from numpy.typing import ArrayLike

from dolfinx_klshell._errors import InputError
from dolfinx_klshell._parallel import agreed
from dolfinx_klshell.fem.assembly import kernels
from dolfinx_klshell.fem.discretization import reference
from dolfinx_klshell.fem.discretization.forms import lagrange
from dolfinx_klshell.fem.discretization.space import ShellSpace
from dolfinx_klshell.fem.material import Material
from dolfinx_klshell.fem.solvers.newton import Equilibrium
from dolfinx_klshell.fem.supports import Place

_CELLS = 4096  # at a time, in `fields`


@dataclass(frozen=True, eq=False)
class Solution:
    """An equilibrium. It does not change when the problem or the material does.

    Attributes:
        space: The displacement space.
        load_factor: The load.
        reactions: The net force (3,) of the supports on the shell, by edge name, by point (u, v), or under
            "surface". Two edges that hold the same corner share its force equally.
    """

    space: ShellSpace = field(repr=False)
    load_factor: float
    reactions: dict[Place, np.ndarray]
    _control: np.ndarray = field(repr=False)
    _material: Material = field(repr=False)

    @classmethod
    def _of(cls, state: Equilibrium) -> "Solution":
        model, u, load_factor = state.model, state.u, state.load_factor
        reactions = model.restraints.reactions(model.assemble(u, load_factor), u, load_factor)
        return cls(
            model.space, load_factor, reactions, model.space.layout.gathered(u), model.material.frozen()
        )

    def displacement(self, uv: ArrayLike) -> np.ndarray:
        """The displacement (n, 3) at points (n, 2), or (3,) at one. Patch k starts at u = 2k."""
        values = self.space.bezier.evaluate(self._control, self._checked(uv))
        return values.reshape(*np.shape(uv)[:-1], 3)

    def evaluate(self, uv: ArrayLike) -> dict[str, np.ndarray]:
        """The quantities of `fields` at points (n, 2). Not collective."""
        points = self._checked(uv)
        return self._quantities(self.space.bezier.locate(points), points)

    def fields(self, *, discontinuous: bool = False) -> dict[str, fem.Function]:
        """Ordinary Lagrange functions on a mesh of the curved reference surface. Collective.

        They have the spline's degree, and so are exact for the shape and the displacement of a surface that
        is not rational. The keys are the law's parameters and:

        - `displacement`
        - `stretch`: the two principal stretches, the larger first; `area_stretch`: their product J
        - `stress`, `moment`: the Cauchy tensors (3, 3) per current length, σ^αβ a_α ⊗ a_β and M^αβ a_α ⊗ a_β
        - `curvature`: the two principal curvatures of the deformed surface, positive toward the normal

        Args:
            discontinuous: Keep the jumps between cells, which are otherwise averaged.
        """
        space, degree = self.space, max(self.space.bezier.degree)
        element = lagrange(degree, discontinuous)
        scalars = fem.functionspace(space.mesh, element)
        dofs, chart = (
            scalars.dofmap.list[: len(space.layout.elements)],
            scalars.tabulate_dof_coordinates()[:, :2],
        )
        parts = []
        with agreed(space.comm):
            for start in range(0, max(len(dofs), 1), _CELLS):
                cells = np.repeat(space.layout.elements[start : start + _CELLS], dofs.shape[1])
                parts.append(self._quantities(cells, chart[dofs[start : start + _CELLS].ravel()]))

        def summed(name: str, values: np.ndarray) -> fem.Function:
            shape = values.shape[1:]
            blocked = basix.ufl.blocked_element(element, shape=shape) if shape else element
            function = fem.Function(fem.functionspace(space.curved_mesh, blocked), name=name)
            nodes = function.function_space.dofmap.list[: len(dofs)].ravel()
            np.add.at(function.x.array.reshape(-1, *shape), nodes, values)
            function.x.scatter_reverse(la.InsertMode.add)
            function.x.scatter_forward()
            return function

        count = summed("count", np.ones(dofs.size))
        cells_at = count.x.array[count.function_space.dofmap.list[: len(dofs)].ravel()]
        return {
            name: summed(name, (np.concatenate([part[name] for part in parts]).T / cells_at).T)
            for name in parts[0]
        }

    def _checked(self, uv: ArrayLike) -> np.ndarray:
        points = np.asarray(uv, np.float64)
        if points.shape[-1:] != (2,):
            raise InputError(f"Points of the surface are pairs (u, v), not an array of shape {points.shape}.")
        points = points.reshape(-1, 2)
        patch = np.clip(np.floor(points[:, 0] / 2 + 0.25), 0, len(self.space.surface.patches) - 1)
        if not (inside := (abs(points - np.outer(patch, [2, 0]) - 0.5) <= 0.5 + 1e-9).all(axis=1)).all():
            raise InputError(f"(u, v) = {points[~inside][0]} is not on the surface: both run from 0 to 1.")
        return points

    def _quantities(self, cells: np.ndarray, uv: np.ndarray) -> dict[str, np.ndarray]:
        bezier = self.space.bezier
        points = reference.tabulate(bezier, cells, uv)
        displacement = np.einsum("pa,pai->pi", points["N"][:, 0], self._control[bezier.connectivity[cells]])
        # A pole has no frame, so look from just beside it.
        inward = bezier.boxes[cells].mean(axis=-1) - uv
        poles = ~(points["dA"] > 1e-8 * self.space.surface.diagonal**2)
        points[poles] = reference.tabulate(bezier, cells[poles], (uv + 0.05 * inward)[poles])
        dofmap = np.ascontiguousarray(bezier.connectivity[cells], np.uint32)
        kernels.kinematics(dofmap.shape[1])(points, dofmap, self._control)
        values = self._material.at(uv + 1e-10 * inward)  # this cell's side of a jump
        self._material.law.evaluate(points["strain"], points["B"], values, points["stress"])

        a, J = points["a"], points["J"]
        # Equilibrium is kept at the Gauss points only; a node between them may be crushed to no area.
        per_area = np.divide(1, J, out=np.full(len(J), np.nan), where=J > 0)[:, None]
        metric = a @ a.swapaxes(1, 2)
        inverse = _tensor(metric[:, [1, 0, 0], [1, 0, 1]] * [1, 1, -1] * per_area**2)
        b = _tensor((points["B"] + points["strain"][:, 3:]) * [1, 1, 0.5])
        return {
            "displacement": displacement,
            "stretch": np.sqrt(np.maximum(_eigenvalues(metric), 0)),
            "area_stretch": J.copy(),
            "stress": a.swapaxes(1, 2) @ _tensor(points["stress"][:, :3] * per_area) @ a,
            "moment": a.swapaxes(1, 2) @ _tensor(points["stress"][:, 3:] * per_area) @ a,
            "curvature": _eigenvalues(inverse @ b),
            **dict(zip(self._material.law.parameters, values.T, strict=True)),
        }


def _tensor(components: np.ndarray) -> np.ndarray:
    return components[:, [[0, 2], [2, 1]]]


def _eigenvalues(T: np.ndarray) -> np.ndarray:
    """The real eigenvalues of 2×2 matrices, the larger first."""
    mean, half = (T[:, 0, 0] + T[:, 1, 1]) / 2, (T[:, 0, 0] - T[:, 1, 1]) / 2
    radius = np.sqrt(np.maximum(half**2 + T[:, 0, 1] * T[:, 1, 0], 0))
    return np.stack([mean + radius, mean - radius], axis=-1)
