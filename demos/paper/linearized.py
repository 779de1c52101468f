"""Many draws of noise for the price of one: a single Gauss-Newton step from the noise-free optimum.

The step is x − H⁻¹ g, and only the gradient g depends on the draw. It takes an adjoint solve with
factorizations that are there already. The public API would solve the shell anew, so this reaches below it.
"""

from collections.abc import Iterator
from dataclasses import replace

from mpi4py import MPI

import numpy as np

import dolfinx_klshell as kl
from dolfinx_klshell.inverse.fit import Fit
from dolfinx_klshell.inverse.setting import Setting

from .study import Case


def draws(case: Case, repeats: int) -> Iterator[dict[str, np.ndarray]]:
    """Each draw's nodal values by field. The case must start from its noise-free optimum. Not collective."""
    experiment, unknowns, _ = case.problem(MPI.COMM_SELF, noise=0.0)
    setting = Setting(experiment, unknowns)
    fit, x = Fit(setting, setting.surfaces), setting.start
    fit.require(x)
    hessian = fit.hessian()
    for seed in range(repeats):
        noisy = kl.virtual.add_noise(experiment.measurements, relative=case.noise, seed=seed)
        for job, level in fit.levels.items():
            level.misfit.cloud = replace(level.misfit.cloud, data=noisy[job].displacements)
        fit.reweigh(dict.fromkeys(fit.levels))  # takes in the new data
        step = np.linalg.solve(hessian, -fit.require(x)[1])
        yield {block.name: block.values(x + step) for block in setting.design.blocks}
    fit.destroy()
