"""The spline space of the displacement, distributed by DOLFINx.

The package reaches it through `bezier`, `layout`, `quadrature` and `curved_mesh`. These are its internal
interface: the manual does not promise them.
"""

import functools

from mpi4py import MPI

import basix
import numpy as np
import ufl
from dolfinx import cpp, fem, mesh

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.fem.discretization import forms
from dolfinx_klshell.fem.discretization.layout import Layout
from dolfinx_klshell.fem.discretization.quadrature import Quadrature
from dolfinx_klshell.geometry import BezierMesh, Surface


class ShellSpace:
    """The NURBS displacement space on a surface. Collective.

    Args:
        comm: The ranks that share the cells; some may get none.
        surface: The reference surface, refined to the analysis mesh with `Surface.refined`.

    Attributes:
        mesh: A DOLFINx mesh of the parameter domain with a cell per Bézier element.
        V: The DOLFINx space of control point displacements on `mesh`. It has a dofmap but no basis that
            DOLFINx could evaluate: `Solution.fields` gives functions for UFL and output.
    """

    def __init__(self, comm: MPI.Intracomm, surface: Surface) -> None:
        if min(min(patch.degree) for patch in surface.patches) < 2:
            raise InputError("A shell needs degree 2 or more in both directions: refine with degree=2.")
        if surface.is_trimmed or surface.joints:
            raise InputError("Trimmed surfaces and joints that do not conform cannot be analysed yet.")
        self.comm, self.surface = comm, surface
        self.bezier = BezierMesh(surface)
        self.mesh = forms.chart_mesh(comm, [patch.breaks for patch in surface.patches])
        self.layout = Layout(comm, self.bezier, self.mesh)
        self.V = forms.space_with_dofmap(self.mesh, self.layout.dofmap, self.layout.index_map, 3)

    @functools.cached_property
    def quadrature(self) -> Quadrature:
        """The Gauss points. Collective on first use.

        :meta private:
        """
        return Quadrature(self.layout)

    @functools.cached_property
    def curved_mesh(self) -> mesh.Mesh:
        """The cells of `mesh`, laid on the reference surface. Collective on first use.

        :meta private:
        """
        degree = max(self.bezier.degree)
        nodes = fem.functionspace(self.mesh, forms.lagrange(degree))
        index_map = nodes.dofmap.index_map
        x = self.surface.evaluate(nodes.tabulate_dof_coordinates()[:, :2])
        numbers = index_map.local_to_global(np.arange(len(x), dtype=np.int32))
        element = fem.coordinate_element(
            mesh.CellType.quadrilateral, degree, int(basix.LagrangeVariant.equispaced)
        )
        geometry = mesh.create_geometry(index_map, nodes.dofmap.list, element, x, numbers)
        domain = cpp.mesh.Mesh_float64(self.comm, self.mesh.topology._cpp_object, geometry._cpp_object)
        return mesh.Mesh(domain, ufl.Mesh(forms.lagrange(degree, shape=(3,))))
