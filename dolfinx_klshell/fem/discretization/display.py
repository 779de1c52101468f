"""The Lagrange mesh on which results are handed out."""

import basix
import numpy as np
import ufl
from dolfinx import cpp, fem, mesh

from dolfinx_klshell.fem.discretization import forms
from dolfinx_klshell.fem.discretization.layout import Layout


class Display:
    """The Bézier elements; or on a trimmed surface, triangles that fill what is left of them. Collective.

    Attributes:
        chart: The mesh in chart coordinates.
        curved: The same cells, laid on the reference surface.
        elements: The Bézier element of each of this rank's cells.
    """

    def __init__(self, layout: Layout) -> None:
        bezier, self._degree = layout.bezier, max(layout.bezier.degree)
        self.chart, self.elements = layout.mesh, layout.elements
        if bezier.surface.is_trimmed:
            uv, triangles, pieces = bezier.pieces.triangles()
            self.chart = forms.plane_mesh(layout.comm, uv, triangles)
            topology = self.chart.topology
            self.elements = pieces[topology.original_cell_index[: topology.index_map(2).size_local]]

        nodes = fem.functionspace(self.chart, self.element())
        index_map, topology = nodes.dofmap.index_map, self.chart.topology
        x = bezier.surface.evaluate(nodes.tabulate_dof_coordinates()[:, :2])
        numbers = index_map.local_to_global(np.arange(len(x), dtype=np.int32))
        element = fem.coordinate_element(
            topology.cell_type, self._degree, int(basix.LagrangeVariant.equispaced)
        )
        geometry = mesh.create_geometry(index_map, nodes.dofmap.list, element, x, numbers)
        domain = cpp.mesh.Mesh_float64(layout.comm, topology._cpp_object, geometry._cpp_object)
        self.curved = mesh.Mesh(domain, ufl.Mesh(self.element(shape=(3,))))

    def element(
        self, discontinuous: bool = False, shape: tuple[int, ...] | None = None
    ) -> ufl.AbstractFiniteElement:
        """The Lagrange element of the spline's degree."""
        return forms.lagrange(self._degree, discontinuous, shape, self.chart.topology.cell_name())
