"""Use a shell's results in UFL: integrate the energy that an inflated dome stores.

The dome is a rubber membrane whose stiffness μ varies from rim to top, and is identified from a virtual
experiment. `Solution.fields` gives μ and the displacement as ordinary functions on a mesh of the curved
surface. UFL integrates the neo-Hookean energy from them, which must equal the work of the pressure, ∫ p dV.
That work comes from the experiment's own load steps, on its finer mesh and with the true field.

python demos/ufl_bridge.py [--out DIR]
"""

import argparse
from pathlib import Path

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, io
from scipy.integrate import simpson

import dolfinx_klshell as kl

T, PRESSURE = 1e-3, 8e-4


def stored_energy(fields: dict[str, fem.Function]) -> float:
    """∫ T μ/2 (I₁ − 3) dA, by UFL."""
    u, mu = fields["displacement"], fields["mu"]
    mesh = u.function_space.mesh
    # The columns of A and a are the tangent vectors before and after the deformation.
    A = ufl.Jacobian(mesh)
    a = A + ufl.grad(u) * A
    C = ufl.inv(A.T * A) * (a.T * a)
    energy = T * mu / 2 * (ufl.tr(C) + 1 / ufl.det(C) - 3) * ufl.dx(degree=8)
    return mesh.comm.allreduce(fem.assemble_scalar(fem.form(energy)))


def volume(solution: kl.Solution) -> float:
    """The volume under the dome, as a stack of discs along one meridian."""
    meridian = np.column_stack([np.linspace(0, 1, 2001), np.zeros(2001)])
    r, _, z = (solution.space.surface.evaluate(meridian) + solution.displacement(meridian)).T
    return -float(np.trapezoid(np.pi * r**2, z))


def dome(space: kl.ShellSpace, mu: object) -> kl.ShellProblem:
    law, loads = kl.NeoHooke(mu=mu, T=T), [kl.Pressure(PRESSURE)]
    return kl.ShellProblem(space, law, supports=[kl.Pinned("u1")], loads=loads)


def main(elements: int = 16, out: Path | None = None) -> tuple[float, float]:
    """The stored energy and the work of the pressure."""
    cap = kl.sphere_segment(1, 60, 360)
    fine, space = (kl.ShellSpace(MPI.COMM_WORLD, cap.refined((n, 16), 3)) for n in (2 * elements, elements))
    specimen = dome(fine, lambda x: 1 + x[0] ** 2)
    factors = np.linspace(0, 1, 9)
    volumes = np.array([volume(specimen.solve(factor)) for factor in factors])
    work = PRESSURE * float(simpson(volumes[-1] - volumes, x=factors))

    mu = fem.Function(kl.material_space(space, (elements // 2, 1)))
    mu.x.array[:] = 1.5
    experiment = kl.Experiment(dome(space, mu), kl.virtual.measure(specimen.solution, 40))
    result = kl.identify(experiment, kl.Unknown(mu, bounds=(0.5, 5)))

    fields = result.comparisons[0].solution.fields()
    energy = stored_energy(fields)

    if out is not None:
        with io.VTXWriter(space.comm, out / "dome.bp", list(fields.values())) as file:
            file.write(0.0)
    if space.comm.rank == 0:
        print(f"stored energy {energy:.6e}, work of the pressure {work:.6e}")
    return energy, work


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, help="a folder for the fields, which ParaView opens")
    energy, work = main(out=parser.parse_args().out)
    assert abs(energy / work - 1) < 1e-3
