"""The spline space of the displacement, distributed by DOLFINx.

The package reaches it through `bezier`, `layout`, `quadrature` and `display`. These are its internal
interface: the manual does not promise them.
"""

import functools

from mpi4py import MPI

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.fem.discretization import forms
from dolfinx_klshell.fem.discretization.display import Display
from dolfinx_klshell.fem.discretization.layout import Layout
from dolfinx_klshell.fem.discretization.quadrature import Quadrature
from dolfinx_klshell.geometry import BezierMesh, Surface


class ShellSpace:
    """The NURBS displacement space on a surface. Collective.

    Args:
        comm: The ranks that share the cells; some may get none.
        surface: The reference surface, refined to the analysis mesh with `Surface.refined`.

    Attributes:
        mesh: A DOLFINx mesh of the parameter domain with a cell per Bézier element. Trimming drops cells, and
            repeats those that it cuts.
        V: The DOLFINx space of control point displacements on `mesh`. It has a dofmap but no basis that
            DOLFINx could evaluate: `Solution.fields` gives functions for UFL and output.
    """

    def __init__(self, comm: MPI.Intracomm, surface: Surface) -> None:
        if min(min(patch.degree) for patch in surface.patches) < 2:
            raise InputError("A shell needs degree 2 or more in both directions: refine with degree=2.")
        self.comm, self.surface = comm, surface
        self.bezier = BezierMesh(surface)
        self.mesh = forms.chart_mesh(
            comm,
            [patch.breaks for patch in self.bezier.surface.patches],
            self.bezier.parent if surface.is_trimmed else None,
        )
        self.layout = Layout(comm, self.bezier, self.mesh)
        self.V = forms.space_with_dofmap(self.mesh, self.layout.dofmap, self.layout.index_map, 3)

    @functools.cached_property
    def quadrature(self) -> Quadrature:
        """The Gauss points. Collective on first use.

        :meta private:
        """
        return Quadrature(self.layout)

    @functools.cached_property
    def display(self) -> Display:
        """The mesh on which results are handed out. Collective on first use.

        :meta private:
        """
        return Display(self.layout)
