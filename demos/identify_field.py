"""Find a stiff spot in an inflated sheet, from its displacements at four pressures."""

from mpi4py import MPI

import numpy as np
from dolfinx import fem

import dolfinx_klshell as kl

fine, space = (kl.ShellSpace(MPI.COMM_WORLD, kl.rectangle(1, 1).refined(n, degree=3)) for n in (32, 16))
setup = {"supports": [kl.Pinned("all")], "loads": [kl.Pressure(0.5)]}

# A virtual experiment on the finer mesh. Real data would come from kl.read_measurement.
true = kl.NeoHookeCanham(mu=lambda x: 1 + np.exp(-20 * ((x[0] - 0.6) ** 2 + (x[1] - 0.5) ** 2)), c=1e-3)
specimen = kl.ShellProblem(fine, true, **setup)
exact = [kl.virtual.measure(specimen.solve(i / 4), points=60) for i in (1, 2, 3, 4)]
data = kl.virtual.add_noise(exact, relative=0.01)

mu = fem.Function(kl.material_space(space, elements=(12, 12)))
mu.x.array[:] = 1.0
shell = kl.ShellProblem(space, kl.NeoHookeCanham(mu=mu, c=1e-3), **setup)
result = kl.identify(kl.Experiment(shell, data), kl.Unknown(mu, bounds=(0.1, 5.0)))
result.write("out/identify_field")
assert kl.virtual.errors(result.parameters["mu"], true.parameters["mu"])[1] < 0.015
