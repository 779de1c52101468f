"""DOLFINx meshes, spaces and forms, built from arrays and compiled kernels instead of UFL."""

import copy
import functools
from collections.abc import Sequence
from typing import Any

from mpi4py import MPI

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import cpp, fem, mesh
from petsc4py import PETSc

from dolfinx_klshell._parallel import share

Grid = tuple[np.ndarray, np.ndarray]


def chart_mesh(comm: MPI.Intracomm, grids: Sequence[Grid], chosen: np.ndarray | None = None) -> mesh.Mesh:
    """A mesh of the parameter domain from each patch's grid lines; patch k starts at u = 2k. Collective.

    Its `original_cell_index` counts patch by patch, v fastest; or else the `chosen` ones of those
    cells, which may repeat.
    """
    vertices, cells, start = [], [], 0
    for patch, (u, v) in enumerate(grids):
        ids = start + np.arange(len(u) * len(v)).reshape(len(u), len(v))
        vertices.append(np.stack(np.meshgrid(u + 2.0 * patch, v, indexing="ij"), -1).reshape(-1, 2))
        cells.append(np.stack([ids[:-1, :-1], ids[1:, :-1], ids[:-1, 1:], ids[1:, 1:]], -1).reshape(-1, 4))
        start += ids.size
    x, corners = np.concatenate(vertices), np.concatenate(cells)
    if chosen is not None:
        # A repeated cell gets vertices of its own, since at most two cells can share an edge.
        corners, is_repeat = corners[chosen], np.ones(len(chosen), bool)
        is_repeat[np.unique(chosen, return_index=True)[1]] = False
        copies = x[corners[is_repeat].ravel()]
        corners[is_repeat] = len(x) + np.arange(len(copies)).reshape(-1, 4)
        used, corners = np.unique(corners, return_inverse=True)
        x = np.vstack([x, copies])[used]
    return plane_mesh(comm, x, corners)


def plane_mesh(comm: MPI.Intracomm, x: np.ndarray, corners: np.ndarray) -> mesh.Mesh:
    """A mesh of triangles or quadrilaterals, from arrays that every rank has. Collective."""
    cell = "triangle" if corners.shape[1] == 3 else "quadrilateral"
    element = ufl.Mesh(basix.ufl.element("Lagrange", cell, 1, shape=(2,)))
    return mesh.create_mesh(comm, corners[share(comm, len(corners))], element, x[share(comm, len(x))])


@functools.cache
def _bare_element(count: int, block: int) -> tuple[Any, Any, Any]:
    """An element of `count` blocks of dofs: UFL's, DOLFINx's, and its layout."""
    # A quadrature element can have any number of dofs, and claims no basis that UFL could misuse.
    points = np.full((count, 2), 0.5) * np.linspace(0.5, 1.5, count)[:, None]
    ufl_element = basix.ufl.quadrature_element(
        "quadrilateral", (block,) if block > 1 else (), points=points, weights=np.full(count, 1 / count)
    )
    element = fem.finiteelement(mesh.CellType.quadrilateral, ufl_element, np.float64)._cpp_object
    return ufl_element, element, cpp.fem.create_element_dof_layout(element, [])


def space_with_dofmap(domain: mesh.Mesh, dofs: np.ndarray, index_map: Any, block: int) -> fem.FunctionSpace:
    """A function space in which cell c has the blocks `dofs[c]` of `index_map`."""
    count = dofs.shape[1]
    ufl_element, element, layout = _bare_element(count, block)
    offsets = np.arange(len(dofs) + 1, dtype=np.int32) * np.int32(count)
    adjacency = cpp.graph.AdjacencyList_int32(dofs.astype(np.int32).ravel(), offsets)
    dofmap = cpp.fem.DofMap(layout, index_map, block, adjacency, block)
    return fem.FunctionSpace(
        domain, ufl_element, cpp.fem.FunctionSpace_float64(domain._cpp_object, element, dofmap)
    )


def point_space(domain: mesh.Mesh, cells: np.ndarray, count: int, block: int = 1) -> fem.FunctionSpace:
    """A quadrature space with `count` points in each of `cells`, numbered in that order. Collective."""
    dofs = np.zeros((domain.topology.index_map(2).size_local, count), np.int32)
    dofs[cells] = np.arange(len(cells) * count).reshape(-1, count)
    return space_with_dofmap(domain, dofs, cpp.common.IndexMap(domain.comm, len(cells) * count), block)


class Integral:
    """A `fem.Form` that runs one compiled kernel over some cells.

    Its coefficients are passed already packed, a row per cell, which saves DOLFINx's copy of them.
    """

    def __init__(self, spaces: Sequence[fem.FunctionSpace], kernel: Any, cells: np.ndarray) -> None:
        self._kernel = kernel  # DOLFINx holds only its address
        entry = (0, kernel.address, cells.astype(np.int32), np.empty(0, np.int8))
        cpp_spaces, domain = [V._cpp_object for V in spaces], spaces[0].mesh._cpp_object
        integrals = {fem.IntegralType.cell: [entry]}
        self.form = fem.Form(fem.form_cpp_class(np.float64)(cpp_spaces, integrals, [], [], False, [], domain))

    def add_to(self, target: np.ndarray | PETSc.Mat, coefficients: np.ndarray, constants: Any) -> None:
        """Assemble into a local array with ghosts, or into a matrix that the caller then finalizes."""
        packed = {(fem.IntegralType.cell, 0): coefficients}
        constants = np.asarray(constants, np.float64)
        if isinstance(target, np.ndarray):
            fem.assemble_vector(target, self.form, constants, packed)
        else:
            # What `dolfinx.fem.petsc` would call. That module imports numba, a tenth of a small run.
            cpp.fem.petsc.assemble_matrix(target, self.form._cpp_object, constants, packed, [])


def create_matrix(comm: MPI.Intracomm, integrals: Sequence[Integral], kind: str) -> PETSc.Mat:
    """A matrix with room for all of `integrals`, which share their index maps. Collective."""
    pattern = fem.create_sparsity_pattern(integrals[0].form)
    for integral in integrals[1:]:
        fem.build_sparsity_pattern(pattern, integral.form)
    pattern.finalize()
    # Not the mesh's private copy of `comm`: PETSc would leak communicators of its own with each mesh.
    made = cpp.la.petsc.create_matrix(comm, pattern, kind)
    # DOLFINx never lets go of the Python object that it returns, so the matrix moves to another.
    matrix = copy.copy(made)
    made.destroy()
    return matrix


def lagrange(
    degree: int,
    discontinuous: bool = False,
    shape: tuple[int, ...] | None = None,
    cell: str = "quadrilateral",
) -> ufl.AbstractFiniteElement:
    """A Lagrange element with equally spaced nodes, which are the ones that ParaView draws."""
    variant = basix.LagrangeVariant.equispaced
    return basix.ufl.element("P", cell, degree, variant, discontinuous=discontinuous, shape=shape)
