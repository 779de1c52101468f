"""Material parameters over the surface: their space, and their values at any point."""

import copy
import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike
from scipy import sparse

from dolfinx_klshell._errors import InputError
from dolfinx_klshell._parallel import total
from dolfinx_klshell.fem.discretization import forms
from dolfinx_klshell.fem.discretization.space import ShellSpace
from dolfinx_klshell.materials import Law

Parameter: TypeAlias = float | fem.Constant | fem.Function | Callable[[np.ndarray], np.ndarray]

_MOST_NODES = 4_000_000


def material_space(
    space: ShellSpace,
    elements: int | Sequence[int] = 1,
    *,
    knots: Sequence[ArrayLike] | None = None,
    piecewise_constant: bool = False,
) -> fem.FunctionSpace:
    """An ordinary Q1 space for material fields, on a mesh of the parameter domain. Collective.

    Its coordinates are (u, v), with patch k starting at u = 2k. It need not conform to the analysis mesh.

    Args:
        space: The displacement space.
        elements: The number of equal elements along u and v, in each patch.
        knots: Instead, the grid lines along u and along v, each rising from 0 to 1.
        piecewise_constant: A value per element (DG0) in place of one per node.
    """
    if knots is None:
        counts = np.atleast_1d(elements)
        if counts.shape not in ((1,), (2,)) or counts.dtype.kind not in "iu" or counts.min() < 1:
            raise InputError(f"The material's elements must be two positive whole numbers, not {elements}.")
        nu, nv = (int(count) for count in np.broadcast_to(counts, 2))
        if nu * nv > _MOST_NODES:
            raise InputError(f"A material mesh has at most {_MOST_NODES:,} elements, not {nu} × {nv}.")
        grids = space.surface.conforming_grids((nu, nv))
    else:
        lines = [np.asarray(line, np.float64) for line in knots]
        if len(lines) != 2 or not all(
            line.ndim == 1 and len(line) > 1 and line[0] == 0 and line[-1] == 1 and np.diff(line).min() > 1e-9
            for line in lines
        ):
            raise InputError("The material's knots must be two lists, for u and v, each rising from 0 to 1.")
        grids = [(lines[0], lines[1])] * len(space.surface.patches)
    return MaterialGrid(tuple(grids), piecewise_constant).function_space(space.comm)


@dataclass(frozen=True, eq=False)
class MaterialGrid:
    """A material mesh as every rank knows it. Its nodes count patch by patch, v fastest.

    Attributes:
        grids: Each patch's grid lines along u and v.
        piecewise_constant: Whether the nodes are the middles of the elements.
    """

    grids: tuple[forms.Grid, ...]
    piecewise_constant: bool = False

    @classmethod
    def of(cls, Q: fem.FunctionSpace) -> "MaterialGrid":
        """Recognize the grid of a space. Collective."""
        x = Q.mesh.geometry.x[:, :2]
        patch = _patch_of(x)
        mine = {k: [np.unique(line) for line in (x[patch == k] - [2 * k, 0]).T] for k in np.unique(patch)}
        pieces, grids = Q.mesh.comm.allgather(mine), []
        for k in sorted({k for piece in pieces for k in piece}):
            u, v = (np.concatenate([piece[k][i] for piece in pieces if k in piece]) for i in (0, 1))
            grids.append((np.unique(u.round(13)), np.unique(v.round(13))))
        grid = cls(tuple(grids), Q.ufl_element().degree == 0)
        ends = np.array([line[[0, -1]] for lines in grids for line in lines])
        if (
            Q.mesh.topology.cell_name() != "quadrilateral"
            or Q.dofmap.index_map.size_global * Q.dofmap.index_map_bs != grid.size
            or not np.allclose(ends, [0, 1])
        ):
            raise InputError("A material field must be a Function in a space made by material_space.")
        return grid

    def function_space(self, comm: Any) -> fem.FunctionSpace:
        """A DOLFINx space on this grid. Collective."""
        element = ("DG", 0) if self.piecewise_constant else ("Lagrange", 1)
        return fem.functionspace(forms.chart_mesh(comm, self.grids), element)

    @property
    def node_lines(self) -> list[forms.Grid]:
        """Each patch's node coordinates along u and v."""
        if not self.piecewise_constant:
            return list(self.grids)
        return [((u[1:] + u[:-1]) / 2, (v[1:] + v[:-1]) / 2) for u, v in self.grids]

    @property
    def size(self) -> int:
        return sum(len(u) * len(v) for u, v in self.node_lines)

    @property
    def nodes(self) -> np.ndarray:
        """Chart coordinates (nodes, 2)."""
        meshes = [np.meshgrid(u + 2 * k, v, indexing="ij") for k, (u, v) in enumerate(self.node_lines)]
        return np.concatenate([np.stack(mesh, -1).reshape(-1, 2) for mesh in meshes])

    def interpolation(self, uv: np.ndarray) -> sparse.csr_array:
        """The matrix P (points, nodes) that takes nodal values to the points `uv`."""
        width = 1 if self.piecewise_constant else 4
        columns, weights = np.zeros((len(uv), width), np.int32), np.ones((len(uv), width))
        patch, start = _patch_of(uv), 0
        for k, (lines, (along_u, along_v)) in enumerate(zip(self.grids, self.node_lines, strict=True)):
            here, stride = patch == k, len(along_v)
            (i, s), (j, t) = _place(lines[0], uv[here, 0] - 2 * k), _place(lines[1], uv[here, 1])
            corners = np.array([0, 1, stride, stride + 1][:width])
            columns[here] = (start + i * stride + j)[:, None] + corners
            if not self.piecewise_constant:
                weights[here] = np.stack([(1 - s) * (1 - t), (1 - s) * t, s * (1 - t), s * t], -1)
            start += len(along_u) * stride
        starts = np.arange(len(uv) + 1, dtype=np.int32) * np.int32(width)
        return sparse.csr_array((weights.ravel(), columns.ravel(), starts), shape=(len(uv), start))

    def node_at(self, uv: np.ndarray) -> np.ndarray:
        """The node that weighs most at each point."""
        P = self.interpolation(uv)
        width = 1 if self.piecewise_constant else 4
        return P.indices[P.indptr[:-1] + P.data.reshape(-1, width).argmax(axis=1)]


def _patch_of(uv: np.ndarray) -> np.ndarray:
    return np.floor(uv[:, 0] / 2 + 0.25).astype(int)


def _place(line: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The interval of `line` that holds each x, and the position in it."""
    i = np.clip(np.searchsorted(line, x, side="right") - 1, 0, len(line) - 2)
    return i, (x - line[i]) / (line[i + 1] - line[i])


class Field:
    """A parameter as the solvers see it. Collective for a `Function`.

    Every rank holds all nodal values, which are few beside the displacement's. A field can therefore be
    evaluated on any mesh and any communicator without communication.

    Attributes:
        source: What the user gave.
        grid: The material mesh, or None for a single number or a formula.
        given_grid: The source's own; adaptivity replaces `grid`.
        values: The nodal values; one for a number, none for a formula. Replace the array, never change it.
    """

    def __init__(self, name: str, source: Parameter, patches: int) -> None:
        self.name, self.source = name, source
        self.grid: MaterialGrid | None = None
        self.values = np.empty(0)
        self.is_formula = False
        if isinstance(source, fem.Function):
            self.grid = MaterialGrid.of(source.function_space)
            if len(self.grid.grids) != patches:
                raise InputError(f"The field {name} was made for a surface with another number of patches.")
            self.node_of_dof = self.grid.node_at(source.function_space.tabulate_dof_coordinates())
        elif not isinstance(source, fem.Constant | numbers.Real):
            self.is_formula = True
            if not callable(source):
                raise InputError(f"{name} must be a number, a Constant, a Function or a function of (u, v).")
        self.given_grid = self.grid
        self.pull()

    def pull(self) -> None:
        """Take the values from the source. Collective for a `Function`."""
        if isinstance(self.source, fem.Function) and self.grid is not None:
            owned = self.source.function_space.dofmap.index_map.size_local
            values = np.zeros(self.grid.size)
            values[self.node_of_dof[:owned]] = self.source.x.array[:owned]
            self.values = total(self.source.function_space.mesh.comm, values)
        elif not self.is_formula:
            self.values = np.array([getattr(self.source, "value", self.source)], np.float64).ravel()

    def push(self) -> None:
        """Write the values into the source."""
        if isinstance(self.source, fem.Function):
            self.source.x.array[:] = self.values[self.node_of_dof]
        elif isinstance(self.source, fem.Constant):
            self.source.value = self.values[0]

    def interpolation(self, uv: np.ndarray) -> sparse.csr_array:
        """The matrix (points, nodal values)."""
        return sparse.csr_array(np.ones((len(uv), 1))) if self.grid is None else self.grid.interpolation(uv)

    def at(self, uv: np.ndarray) -> np.ndarray:
        """The values at points of the chart."""
        if self.is_formula:
            # The formula sees what `Function.interpolate` would show it.
            return np.broadcast_to(self.source(np.vstack([uv.T, np.zeros(len(uv))])), len(uv))  # type: ignore[operator]
        return np.full(len(uv), self.values[0]) if self.grid is None else self.interpolation(uv) @ self.values


class Material:
    """A law with its parameters, and any further ones, as fields. Collective.

    Args:
        law: The law.
        others: Named parameters that are not the law's, such as the stiffness of a support.
        patches: The surface's number of patches.
        known: Fields to share with other materials, by the `id` of their source. New ones are added.
    """

    def __init__(
        self,
        law: Law,
        others: Sequence[tuple[str, Parameter]],
        patches: int,
        known: dict[int, Field] | None = None,
    ) -> None:
        self.law, self._known = law, {} if known is None else known
        named = [*law.parameters.items(), *others]
        for name, source in named:
            if id(source) not in self._known:
                self._known[id(source)] = Field(name, source, patches)
        self.law_fields = [self.field(source) for source in law.parameters.values()]
        self.fields = list(dict.fromkeys(self.field(source) for _, source in named))

    def frozen(self) -> "Material":
        """A copy whose law keeps the current values."""
        frozen = copy.copy(self)
        frozen.law_fields = [copy.copy(field) for field in self.law_fields]
        return frozen

    def field(self, source: Parameter) -> Field:
        return self._known[id(source)]

    def at(self, uv: np.ndarray) -> np.ndarray:
        """The law's parameters (points, k)."""
        values = np.empty((len(uv), len(self.law_fields)))
        for column, field in zip(values.T, self.law_fields, strict=True):
            column[:] = field.at(uv)
        return values

    def moduli(self, uv: np.ndarray, B: np.ndarray, length: float) -> tuple[np.ndarray, np.ndarray]:
        """The membrane and bending stiffness (points, 2) at rest, and their derivatives (points, k, 2).

        They are secants over a tiny equibiaxial strain, since a law has no derivative of its tangent.
        """
        values, small = self.at(uv), 1e-6
        moduli, slopes = np.zeros((len(uv), 2)), np.zeros((*values.shape, 2))
        stress = np.empty((len(uv), 6))
        for kind, (columns, step) in enumerate([([0, 1], small), ([3, 4], small / length)]):
            for sign in (1, -1):
                strain = np.zeros_like(stress)
                strain[:, columns] = sign * step
                self.law.evaluate(strain, B, values, stress)
                moduli[:, kind] += sign * stress[:, columns].sum(-1) / (4 * step)
                slopes[..., kind] += (
                    sign * self.law.sensitivity(strain, B, values)[..., columns].sum(-1) / (4 * step)
                )
        return moduli, slopes
