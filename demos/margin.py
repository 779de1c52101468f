"""How far above its most likely weight should a curvature penalty be?

The stretched sheet is linearized once. For seven fields and three noise levels, this prints the mean error at
multiples of the weight of largest marginal likelihood, over the error at the best weight in hindsight.
"""

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from paper import uniaxial
from scipy import linalg

import dolfinx_klshell as kl
from dolfinx_klshell.fem.material import MaterialGrid
from dolfinx_klshell.inverse.regularization.differences import Differences

MULTIPLES = (0, 3, 5, 8, 10)  # tenths of a decade


def main(elements: int = 16, draws: int = 25) -> np.ndarray:
    """Return the worst ratio for each multiple."""
    space = kl.ShellSpace(MPI.COMM_SELF, uniaxial.surface(elements))
    mu = fem.Function(kl.material_space(space, elements))
    mu.x.array[:] = 1.0
    shell = uniaxial.shell(space, mu)
    data = [kl.virtual.measure(shell.solve(load), 66, reactions={"u1": "x"}) for load in (0.25, 0.5, 0.75, 1)]
    objective = kl.Objective(kl.Experiment(shell, data), kl.Unknown(mu, (0.1, 5.0)))
    H = objective.hessian_times(objective.start, np.eye(len(objective.start)))
    grid = MaterialGrid.of(mu.function_space)
    D = Differences(grid, space.surface, True).curvature().toarray()

    rng, (u, v) = np.random.default_rng(0), grid.nodes.T
    rough = np.linalg.pinv(D, 1e-8) @ rng.normal(size=len(D))  # a draw of the prior itself
    fields = {
        "broad bump": 0.5 * np.exp(-((u - 0.3) ** 2 + (v - 0.6) ** 2) / 0.05),
        "narrow bump": 0.5 * np.exp(-((u - 0.6) ** 2 + (v - 0.4) ** 2) / 0.01),
        "wave": 0.2 * np.sin(5 * u + 2 * v),
        "faint wave": 0.03 * np.sin(6 * u) * np.cos(4 * v),
        "kink": 0.5 * abs(u - 0.5),
        "step": 0.3 * np.tanh(15 * (u + v - 1)),
        "rough": 0.2 * rough / rough.std(),
    }

    # In the basis Z both matrices are diagonal, so each weight costs one division.
    penalty, Z = linalg.eigh(D.T @ D, H + 1e-9 * D.T @ D)
    seen, weights = 1 - 1e-9 * penalty, np.logspace(-14, -3, 111)
    precision, ratios = seen + weights[:, None] * penalty, []
    print(f"{'variance':9}{'field':12}", *(f"×{10 ** (k / 10):<4.0f}" for k in MULTIPLES))
    for variance in 1e-11, 1e-9, 3e-8:
        for name, field in fields.items():
            errors, chosen = [], []
            for _ in range(draws):
                pull = seen * np.linalg.solve(Z, field) + np.sqrt(variance * seen) * rng.normal(size=len(Z))
                errors.append(abs(pull / precision @ Z.T - field).mean(axis=1))
                evidence = (pull**2 / precision / variance - np.log(precision)).sum(axis=1)
                likeliest = np.argmax(evidence + (len(Z) - 3) * np.log(weights))
                chosen.append(errors[-1].take(likeliest + np.array(MULTIPLES), mode="clip"))
            ratios.append(np.mean(chosen, axis=0) / np.mean(errors, axis=0).min())
            print(f"{variance:<9.0e}{name:12}", *(f"{ratio:5.2f}" for ratio in ratios[-1]))
    print(f"{'worst':21}", *(f"{ratio:5.2f}" for ratio in np.max(ratios, axis=0)))
    return np.max(ratios, axis=0)


if __name__ == "__main__":
    main()
