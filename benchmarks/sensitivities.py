"""Analytic sensitivities against finite differences, on the paper's case 1.12: 289 unknowns, four loads.

Run `python benchmarks/sensitivities.py` with one thread. Both Jacobians drive the same Gauss-Newton
iterations from the same start. To be fair to the finite differences, each forward solve starts from
the unperturbed equilibrium, reuses its factorization, and takes one Newton step.
"""

import argparse
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from mpi4py import MPI

import numpy as np
from scipy import sparse

from dolfinx_klshell.inverse.least_squares.data_term import EXACT, DataTerm
from dolfinx_klshell.inverse.least_squares.load_case import LoadCase
from dolfinx_klshell.inverse.least_squares.problem import InverseProblem
from dolfinx_klshell.inverse.least_squares.variables import Design

sys.path.append(str(Path(__file__).resolve().parents[1] / "demos"))
from paper.cases import cases
from paper.study import CACHE, Case

STEP = 1e-6  # of log μ
TOLERANCE = 1e-4  # the largest relative change of μ in the last iteration

Slopes = tuple[np.ndarray, np.ndarray]
"""∂u/∂x and ∂(reactions)/∂x."""
Jacobian = Callable[[Design, list[LoadCase], np.ndarray], list[Slopes]]


def analytic(design: Design, levels: list[LoadCase], x: np.ndarray) -> list[Slopes]:
    """At each level the tangent K, the sensitivities S, a factorization, and W = −K⁻¹ S."""
    slopes = []
    for level in levels:
        level.linearize(design, design.jacobian(x))
        dU, dR = np.split(level.tangent_linear(sparse.eye_array(len(x), format="csc")), [level.model.size])
        slopes.append((dU, dR))
    return slopes


def differences(design: Design, levels: list[LoadCase], x: np.ndarray) -> list[Slopes]:
    """A forward solve for each unknown and level."""
    for state in (level.state for level in levels):
        # A fresh factorization speeds up all solves, and an error of the base would be divided by STEP.
        state.tangent.assemble(state.u, state.load_factor)
        state.tangent.factorize()
        state.correct(state.u, state.load_factor)
    base = [(level.state.u, reactions(level)) for level in levels]
    slopes = [(np.empty((len(u), len(x))), np.empty((len(R), len(x)))) for u, R in base]
    for k, unit in enumerate(np.eye(len(x))):
        apply(design, levels, x + STEP * unit)
        for level, (u, R), (dU, dR) in zip(levels, base, slopes, strict=True):
            # The change is so small that one Newton step meets this tolerance.
            if not level.state.correct(u, level.state.load_factor, STEP):
                raise RuntimeError("A perturbed shell has no equilibrium.")
            dU[:, k], dR[:, k] = (level.state.u - u) / STEP, (reactions(level) - R) / STEP
            level.state.u = u
    apply(design, levels, x)
    return slopes


def apply(design: Design, levels: list[LoadCase], x: np.ndarray) -> None:
    design.apply(x)
    levels[0].model.update_material()  # which all levels share


def reactions(level: LoadCase) -> np.ndarray:
    return level.reaction_weights @ level.model.assemble(level.state.u, level.state.load_factor)


@dataclass
class Timing:
    """An identification's result, and its processor time in seconds."""

    x: np.ndarray
    iterations: int = 0
    setup: float = 0.0
    solves: float = 0.0
    jacobians: float = 0.0
    steps: float = 0.0


def gauss_newton(case: Case, jacobian: Jacobian) -> Timing:
    """Identify the first draw of a case with a new Jacobian in each iteration."""
    experiment, unknowns, _ = case.problem(MPI.COMM_SELF)
    last = time.process_time()

    def lap() -> float:
        nonlocal last
        before, last = last, time.process_time()
        return last - before

    setting = InverseProblem(experiment, unknowns)
    fit = DataTerm(setting, setting.surfaces)
    design, levels, timing = setting.design, list(fit.cases.values()), Timing(setting.start, setup=lap())
    while timing.iterations < 30:
        apply(design, levels, timing.x)
        for below, level in zip([None, *levels], levels, strict=False):
            level.solve(timing.x, EXACT, below, is_trial=False)
            level.accept(timing.x)
        timing.solves += lap()

        slopes = jacobian(design, levels, timing.x)
        timing.jacobians += lap()

        gradient, hessian = 0.0, 0.0
        for level, (dU, dR) in zip(levels, slopes, strict=True):
            level.jacobian = J = np.vstack([dU, dR])  # predicts the next equilibrium, as in `identify`
            gradient += level.compare(np.r_[level.state.u, reactions(level)])[1] @ J
            hessian += J.T @ level.weigh(J)
        step = np.linalg.solve(hessian, -gradient)
        timing.x, timing.iterations = timing.x + step, timing.iterations + 1
        timing.steps += lap()
        if abs(step).max() < TOLERANCE:
            fit.destroy()
            return timing
    raise RuntimeError("Gauss-Newton has not converged.")


def main(case: Case) -> tuple[float, float]:
    """Print the times. Return the ratio for one Jacobian, and how far the two results are apart."""
    gauss_newton(case, analytic)  # loads the kernels
    ours, theirs = gauss_newton(case, analytic), gauss_newton(case, differences)
    parts: dict[str, Callable[[Timing], float]] = {
        "One Jacobian": lambda t: t.jacobians / t.iterations,
        "One iteration": lambda t: (t.solves + t.jacobians + t.steps) / t.iterations,
        "Identification, with placing the points": lambda t: t.setup + t.solves + t.jacobians + t.steps,
    }
    print("| Seconds | Analytic | Finite differences | Ratio |\n|---|---|---|---|")
    for name, seconds in parts.items():
        fast, slow = seconds(ours), seconds(theirs)
        print(f"| {name} | {fast:.3g} | {slow:.3g} | {slow / fast:.1f} |")
    apart = float(abs(ours.x - theirs.x).max())
    print(f"\n{ours.iterations} and {theirs.iterations} iterations; the results differ by {apart:.0e}.")
    return parts["One Jacobian"](theirs) / parts["One Jacobian"](ours), apart


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cache", type=Path, default=CACHE, help=f"for the fine data (default: {CACHE})")
    main(replace(cases["1.12"], cache=parser.parse_args().cache))
