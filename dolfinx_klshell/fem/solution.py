"""A solved state of the shell, and what can be derived from it."""

from dataclasses import dataclass, field, replace

import basix
import numpy as np
from dolfinx import fem, la
from numpy.typing import ArrayLike

from dolfinx_klshell._errors import InputError
from dolfinx_klshell._parallel import agreed
from dolfinx_klshell.fem.assembly import kernels
from dolfinx_klshell.fem.assembly.natural_strain import NaturalStrain, Rest
from dolfinx_klshell.fem.discretization import reference
from dolfinx_klshell.fem.discretization.space import ShellSpace
from dolfinx_klshell.fem.material import Material
from dolfinx_klshell.fem.solvers.newton import Equilibrium
from dolfinx_klshell.fem.supports import Place
from dolfinx_klshell.geometry import Surface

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
    _rest: Rest | None = field(default=None, repr=False)

    @classmethod
    def _of(cls, state: Equilibrium) -> "Solution":
        model, u, load_factor = state.model, state.u, state.load_factor
        reactions = model.restraints.reactions(model.assemble(u, load_factor), u, load_factor)
        layout, rest = model.space.layout, model.rest
        if rest is not None:
            rest = replace(rest, w=layout.gathered(rest.w[: len(layout.owned)]))
        return cls(model.space, load_factor, reactions, layout.gathered(u), model.material.frozen(), rest)

    @property
    def unloaded_surface(self) -> Surface:
        """The shape that is free of stress: the given one, unless it has a `reference_load_factor`."""
        return self.space.surface if self._rest is None else self.space.bezier.displaced(self._rest.w)

    @property
    def _remarks(self) -> tuple[str, ...]:
        return () if self._rest is None else self._rest.remarks

    def displacement(self, uv: ArrayLike) -> np.ndarray:
        """The displacement (n, 3) at points (n, 2), or (3,) at one. Patch k starts at u = 2k.

        It is NaN at points that are trimmed away.
        """
        points = self._checked(uv)
        values = self.space.bezier.evaluate(self._control, points)
        values[~self.space.surface.contains(points)] = np.nan
        return values.reshape(*np.shape(uv)[:-1], 3)

    def evaluate(self, uv: ArrayLike) -> dict[str, np.ndarray]:
        """The quantities of `fields` at points (n, 2). Not collective."""
        points = self._checked(uv)
        kept = self.space.surface.contains(points)
        quantities = self._quantities(self.space.bezier.locate(points[kept]), points[kept])
        for name, values in quantities.items():
            quantities[name] = np.full((len(points), *values.shape[1:]), np.nan)
            quantities[name][kept] = values
        return quantities

    def fields(self, *, discontinuous: bool = False) -> dict[str, fem.Function]:
        """Ordinary Lagrange functions on a mesh of the curved reference surface. Collective.

        They have the spline's degree, and so are exact for the shape and the displacement of a surface that
        is not rational. On a trimmed surface the cells are triangles that follow the outline, and the
        functions interpolate. The keys are the law's parameters and:

        - `displacement`
        - `stretch`: the two principal stretches, the larger first; `area_stretch`: their product J
        - `stress`, `moment`: the Cauchy tensors (3, 3) per current length, σ^αβ a_α ⊗ a_β and M^αβ a_α ⊗ a_β
        - `curvature`: the two principal curvatures of the deformed surface, positive toward the normal
        - with a `reference_load_factor`, `prestress`: the stress of the given surface; and `unloading`: the
          displacement from there to the unloaded shape, from which the stretches then count

        Args:
            discontinuous: Keep the jumps between cells, which are otherwise averaged.
        """
        space, display = self.space, self.space.display
        element = display.element(discontinuous)
        scalars = fem.functionspace(display.chart, element)
        dofs, chart = scalars.dofmap.list[: len(display.elements)], scalars.tabulate_dof_coordinates()[:, :2]
        parts = []
        with agreed(space.comm):
            for start in range(0, max(len(dofs), 1), _CELLS):
                cells = np.repeat(display.elements[start : start + _CELLS], dofs.shape[1])
                parts.append(self._quantities(cells, chart[dofs[start : start + _CELLS].ravel()]))

        def summed(name: str, values: np.ndarray) -> fem.Function:
            shape = values.shape[1:]
            blocked = basix.ufl.blocked_element(element, shape=shape) if shape else element
            function = fem.Function(fem.functionspace(display.curved, blocked), name=name)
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
        law, rest = self._material.law, self._rest
        natural = None if rest is None else NaturalStrain(law, rest, points, dofmap)
        kernels.kinematics(dofmap.shape[1])(points, dofmap, self._control)
        values = self._material.at(uv + 1e-10 * inward)  # this cell's side of a jump
        (natural or law).evaluate(points["strain"], points["B"], values, points["stress"])

        a, J = points["a"], points["J"]
        # Equilibrium is kept at the Gauss points only; a node between them may be crushed to no area.
        per_area = np.divide(1, J, out=np.full(len(J), np.nan), where=J > 0)[:, None]
        metric = a @ a.swapaxes(1, 2)
        inverse = _tensor(metric[:, [1, 0, 0], [1, 0, 1]] * [1, 1, -1] * per_area**2)
        b = _tensor((points["B"] + points["strain"][:, 3:]) * [1, 1, 0.5])
        loaded, area_stretch = {}, J.copy()
        if natural is not None:
            metric, area_stretch = natural.metric(points["strain"]), J / natural.area
            A, given = points["frame"][:, :2], np.zeros((len(J), 6))
            natural.evaluate(0 * given, points["B"], values, given)
            loaded = {"prestress": A.mT @ _tensor(given[:, :3]) @ A, "unloading": natural.displacement}
        return {
            "displacement": displacement,
            "stretch": np.sqrt(np.maximum(_eigenvalues(metric), 0)),
            "area_stretch": area_stretch,
            "stress": a.swapaxes(1, 2) @ _tensor(points["stress"][:, :3] * per_area) @ a,
            "moment": a.swapaxes(1, 2) @ _tensor(points["stress"][:, 3:] * per_area) @ a,
            "curvature": _eigenvalues(inverse @ b),
            **loaded,
            **dict(zip(self._material.law.parameters, values.T, strict=True)),
        }


def _tensor(components: np.ndarray) -> np.ndarray:
    return components[:, [[0, 2], [2, 1]]]


def _eigenvalues(T: np.ndarray) -> np.ndarray:
    """The real eigenvalues of 2×2 matrices, the larger first."""
    mean, half = (T[:, 0, 0] + T[:, 1, 1]) / 2, (T[:, 0, 0] - T[:, 1, 1]) / 2
    radius = np.sqrt(np.maximum(half**2 + T[:, 0, 1] * T[:, 1, 0], 0))
    return np.stack([mean + radius, mean - radius], axis=-1)
