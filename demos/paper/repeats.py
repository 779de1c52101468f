"""Identifying a case once or many times, with each finished draw kept on disk."""

import json
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from mpi4py import MPI

import numpy as np
from scipy.interpolate import RegularGridInterpolator

import dolfinx_klshell as kl
from dolfinx_klshell._files import replacing
from dolfinx_klshell._parallel import on_root

from .pictures import Formula
from .study import Case


@dataclass(frozen=True)
class Outcome:
    """What is kept of an identification.

    Attributes:
        errors: By field, δmax and δave in per cent.
        values: By field, the nodal values, v fastest.
    """

    errors: dict[str, list[float]]
    values: dict[str, list[float]]
    objective: float
    converged: bool
    seconds: float


def identify(case: Case, comm: MPI.Intracomm, seed: int = 0, regularization: str = "none") -> Outcome:
    """Identify one draw of a case. Collective."""
    experiment, unknowns, truth = case.problem(comm, seed)
    result = kl.identify(experiment, unknowns, regularization=regularization)
    found = result.parameters
    return Outcome(
        errors={name: [100 * e for e in kl.virtual.errors(found[name], truth[name])] for name in truth},
        values={name: found[name].values.tolist() for name in truth},
        objective=result.objective,
        converged=bool(result.converged),
        seconds=result.seconds,
    )


def outcomes(case: Case, comm: MPI.Intracomm, repeats: int, folder: Path) -> list[Outcome]:
    """One outcome, or with noise `repeats` of them. Only what `folder` lacks is run. Collective."""
    exact = _kept(replace(case, noise=0.0), comm, 0, folder / "noise-free.json")
    if not case.noise:
        return [exact]

    warm = started_from(case, exact)  # which saves iterations, and does not move a draw's own optimum
    paths = [folder / f"seed-{seed}.json" for seed in range(repeats)]
    missing = on_root(comm, lambda: [seed for seed, path in enumerate(paths) if not path.exists()])
    if missing:  # make the fine data on all ranks, or each group would
        case.study.data(comm, case.points, case.cache)
    kl.virtual.repeat(lambda group, k: _kept(warm, group, missing[k], paths[missing[k]]), len(missing), comm)
    return [_kept(warm, comm, seed, path) for seed, path in enumerate(paths)]


def _kept(case: Case, comm: MPI.Intracomm, seed: int, path: Path) -> Outcome:
    if not on_root(comm, path.exists):
        text = json.dumps(asdict(identify(case, comm, seed)))

        def write() -> None:
            with replacing(path) as file:
                file.write(text.encode())

        on_root(comm, write)
    return Outcome(**on_root(comm, lambda: json.loads(path.read_text())))


def started_from(case: Case, outcome: Outcome) -> Case:
    """The case, with an outcome's values as its start."""
    return replace(case, start={name: _interpolant(case, values) for name, values in outcome.values.items()})


def _interpolant(case: Case, values: list[float]) -> Formula:
    bilinear = RegularGridInterpolator(case.knots, np.reshape(values, (len(case.knots[0]), -1)))
    return lambda x: bilinear(np.clip(x[:2].T, 0, 1))
