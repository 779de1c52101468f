"""Write a law in JAX, check it, inflate a membrane with it, and identify its parameters.

The law is an incompressible Gent membrane, which stiffens as I₁ − 3 nears Jm, with a little bending
stiffness. Only its energy is written here; JAX differentiates it. Needs the extra `jax`.

python demos/jax_law.py [--out DIR]
"""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mpi4py import MPI

import jax
import jax.numpy as jnp
import numpy as np
from dolfinx import fem
from matplotlib.figure import Figure

import dolfinx_klshell as kl

jax.config.update("jax_enable_x64", True)

TRUTH = {"mu": 1.0, "Jm": 3.0}


def energy(strain: jax.Array, curvature: jax.Array, values: jax.Array) -> jax.Array:
    """Per reference area, at one point."""
    e11, e22, shear, k11, k22, twist = strain
    mu, Jm, c = values
    J2 = (1 + 2 * e11) * (1 + 2 * e22) - shear**2
    I1 = 2 + 2 * (e11 + e22) + 1 / J2
    # Past the limit the logarithm's slope would stay finite. Through the root it is NaN, as it must be.
    return -mu * Jm * jnp.log(jnp.sqrt(1 - (I1 - 3) / Jm)) + c / 2 * (k11**2 + k22**2 + twist**2 / 2)


stress = jax.grad(energy)
at_a_point = {(0, 0, 0): stress, (1, 0, 0): jax.jacfwd(stress, 0), (0, 0, 1): jax.jacfwd(stress, 2)}
batched = {index: jax.jit(jax.vmap(function)) for index, function in at_a_point.items()}


@kl.array_law(parameters=["mu", "Jm", "c"])
def Gent(derivatives: tuple[int, int, int]) -> Callable[..., Any]:
    return batched[derivatives]


def membrane(space: kl.ShellSpace, mu: Any, Jm: Any) -> kl.ShellProblem:
    law = Gent(mu=mu, Jm=Jm, c=1e-3)
    return kl.ShellProblem(space, law, supports=[kl.Pinned("all")], loads=[kl.Pressure(4.0)])


def draw(result: kl.Identification, path: Path) -> None:
    figure = Figure(figsize=(5.5, 3), layout="constrained")
    axes = figure.add_subplot(xlabel="x", ylabel="z", aspect="equal", title="measured and fitted section")
    for fit in result.comparisons:
        middle = np.isclose(fit.uv[:, 1], 0.5)
        x = fit.solution.space.surface.evaluate(fit.uv[middle])
        axes.plot(*(x + fit.computed[middle]).T[::2], label=f"load factor {fit.measurement.load_factor:g}")
        axes.plot(*(x + fit.measured[middle]).T[::2], "k.", markersize=3)
    figure.legend(frameon=False, loc="outside lower center", ncols=2)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=85)


def main(elements: int = 12, out: Path | None = None) -> float:
    """The larger relative error of the two parameters."""
    orders = kl.check_law(Gent(**TRUTH, c=1e-3))

    square = kl.rectangle(1.0, 1.0)
    real = membrane(kl.ShellSpace(MPI.COMM_WORLD, square.refined(2 * elements, degree=3)), **TRUTH)
    exact = [kl.virtual.measure(real.solve(load), 41) for load in (0.25, 1.0)]

    space = kl.ShellSpace(MPI.COMM_WORLD, square.refined(elements, degree=3))
    mu, Jm = fem.Constant(space.mesh, 2.0), fem.Constant(space.mesh, 10.0)
    result = kl.identify(
        kl.Experiment(membrane(space, mu, Jm), kl.virtual.add_noise(exact, relative=0.01)),
        [kl.Unknown(mu, bounds=(0.1, 10.0)), kl.Unknown(Jm, bounds=(1.0, 100.0))],
    )
    assert result.converged

    if MPI.COMM_WORLD.rank == 0:
        print("Taylor orders:", ", ".join(f"{name} {order:.2f}" for name, order in orders.items()))
        for name, estimate in result.parameters.items():
            print(f"{name} = {estimate.mean:.4f} ± {estimate.std[0]:.4f}, truly {TRUTH[name]:g}")
        if out is not None:
            draw(result, out / "applications-jax-law.png")
    return max(abs(estimate.mean / TRUTH[name] - 1) for name, estimate in result.parameters.items())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, help="a folder for the picture")
    assert main(out=parser.parse_args().out) < 0.02
