"""Automatic regularization, error bars and adaptive meshes, measured with one set of defaults.

Run `python demos/beyond_paper.py [STUDY ...]`. Under `mpirun` the draws run side by side.
"""

import argparse
import functools
import itertools
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from mpi4py import MPI

import numpy as np
from paper import bending_jump, uniaxial
from paper.cases import cases
from paper.pictures import say
from paper.study import CACHE, Case, Study
from scipy.interpolate import RegularGridInterpolator

import dolfinx_klshell as kl
from dolfinx_klshell.inverse.regularization import evidence

Field = Callable[[np.ndarray], np.ndarray]

# Fields that played no part in the choice of any default.
UNSEEN: dict[str, Field] = {
    "ring": lambda x: 1 + 0.8 * np.exp(-((np.hypot(x[0] - 0.5, x[1] - 0.45) - 0.28) ** 2) / 0.012),
    "spots": lambda x: np.exp(
        0.6 / (1 + ((x[0] - 0.3) ** 2 + (x[1] - 0.7) ** 2) / 0.02)
        - 0.5 / (1 + ((x[0] - 0.72) ** 2 + (x[1] - 0.3) ** 2) / 0.03)
    ),
    "scar": lambda x: 1.2 + 0.4 * x[1] + 0.7 * np.maximum(1 - abs(x[0] - 0.35 - 0.3 * x[1] ** 2) / 0.18, 0),
}


SHARP: dict[str, Field] = {
    "disc": lambda x: 1 + 1.0 * (np.hypot(x[0] - 0.45, x[1] - 0.5) < 0.27),
    "wedge": lambda x: 1 - 0.4 * (abs(x[1] - 0.5) < 0.6 * (x[0] - 0.3)),
}


def tent(x: np.ndarray) -> np.ndarray:
    """A field that an 8 × 8 material mesh holds exactly."""
    return 1 + np.prod([np.interp(t, [0.125, 0.5, 0.875], [0, 1, 0]) for t in x[:2]], axis=0)


def faceted(x: np.ndarray) -> np.ndarray:
    """The paper's inclusion, as an 8 × 8 material mesh interpolates it."""
    lines = np.linspace(0, 1, 9)
    values = uniaxial.inclusion(np.array(np.meshgrid(lines, lines, indexing="ij")))
    return RegularGridInterpolator((lines, lines), values)(x[:2].T)


def fit(
    case: Case,
    comm: MPI.Intracomm,
    seed: int = 0,
    absolute: float = 0.0,
    grid: int | None = None,
    **options: Any,
) -> dict[str, Any]:
    """One identification's errors in per cent, (fields, 2), and some more of its figures."""
    experiment, unknowns, truth = case.problem(comm, seed)
    if absolute:
        noisy = kl.virtual.add_noise(experiment.measurements, absolute=absolute, seed=seed)
        experiment = replace(experiment, measurements=noisy)
    experiment, began = replace(experiment, reaction_std=0.0), time.process_time()  # the force is exact
    result = kl.identify(experiment, unknowns, **options)
    fields = [(estimate, truth[name]) for name, estimate in result.parameters.items()]
    return {
        "seconds": time.process_time() - began,
        "errors": 100 * np.array([kl.virtual.errors(*pair, grid=grid) for pair in fields]),
        "covered": np.mean([abs(e.values - exact(e.uv.T)) <= 1.96 * e.std for e, exact in fields]),
        "nodes": len(fields[0][0].values),
        "weight": fields[0][0].regularization,
        "converged": result.converged,
    }


def fits(case: Case, draws: int, **options: Any) -> dict[str, np.ndarray]:
    case.study.data(MPI.COMM_WORLD, case.points, case.cache)  # made once, by all ranks together
    results = kl.virtual.repeat(lambda comm, seed: fit(case, comm, seed, **options), draws)
    if failed := sum(not result["converged"] for result in results):
        say(f"  {failed} of {draws} did not converge")
    return {key: np.array([result[key] for result in results]) for key in results[0]}


def described(errors: np.ndarray) -> str:
    mean, spread = errors.mean(axis=0), errors.std(axis=0)
    return "; ".join(
        f"max {m[0]:.2f} ± {s[0]:.2f} %, mean {m[1]:.2f} ± {s[1]:.2f} %"
        for m, s in zip(mean, spread, strict=True)
    )


def sheet(name: str, field: Field, cache: Path, fine: int = 96, **changes: Any) -> Case:
    """The stretched sheet with another field."""
    demo = SimpleNamespace(**vars(uniaxial) | {"__name__": name, "TRUTH": {"mu": field}})
    study = Study(demo, fine=fine, grids=(66,), reactions=uniaxial.REACTIONS)
    return replace(Case(study, 16, 16, 66, 1, cache=cache), **changes)


def overfitting(cache: Path, draws: int) -> None:
    say(f"1.12: {described(fits(replace(cases['1.12'], cache=cache), draws)['errors'])}")


def two_fields(cache: Path, draws: int) -> None:
    errors = fits(replace(cases["3.7"], cache=cache, material=16), draws)["errors"]
    say(f"3.7 on 16 × 16 material elements, mu and c: {described(errors)}")


def jump(cache: Path, draws: int) -> None:
    """A step that lies 0.4 of an element beyond a line of the analysis mesh, with 1 % noise."""
    step = {"__name__": "step", "TRUTH": {"c": lambda x: np.where(x[0] < 0.504, 2e-3, 1e-3)}}
    study = Study(SimpleNamespace(**vars(bending_jump) | step), fine=4000, grids=(4098,), strip=True)
    found = fits(Case(study, 100, 1, 4098, 4, 0.01, cache=cache), draws, grid=1000, adapt=True)
    say(f"A step, from one material element: {described(found['errors'])}")
    say(f"  with {np.median(found['nodes']) / 2:g} unknowns in the median")


def hindsight(cache: Path, draws: int) -> None:
    for name, field in UNSEEN.items():
        auto, best = against_best_weight(sheet(name, field, cache), draws)
        say(f"{name}: auto {auto:.3f} %, best weight {best:.3f} %, ratio {auto / best:.2f}")


def against_best_weight(case: Case, draws: int) -> tuple[float, float]:
    """The noise is uniform, so that "auto" gains nothing by weighing the points."""
    auto = fits(case, draws, absolute=1e-3)

    @functools.cache
    def error(doublings: int) -> float:
        weight = np.median(auto["weight"]) * 2.0**doublings
        return fits(case, draws, absolute=1e-3, regularization=weight)["errors"][:, 0, 1].mean()

    best = 0
    while (better := min(best, best - 1, best + 1, key=error)) != best:
        best = better
    return auto["errors"][:, 0, 1].mean(), error(best)


def sharp_margin(cache: Path, draws: int) -> None:
    """How far above its likeliest weight total variation should be."""
    default, ratios = evidence.MARGINS["total-variation"], []
    for (name, field), noise in itertools.product(SHARP.items(), (3e-4, 3e-3)):
        errors = []
        for evidence.MARGINS["total-variation"] in (1.0, 3.0, 10.0):
            errors.append(
                fits(sheet(name, field, cache), draws, absolute=noise, grid=200)["errors"][:, 0, 1].mean()
            )
        ratios.append(np.divide(errors, min(errors)))
        say(f"{name}, noise {noise:g}: mean error at 1, 3 and 10 times the weight {np.round(errors, 2)} %")
    evidence.MARGINS["total-variation"] = default
    say(f"worst loss: {np.max(ratios, axis=0).round(2)}")


def clean(cache: Path, draws: int) -> None:
    for name, case in cases.items():
        if not case.noise:
            case = replace(case, cache=cache)
            auto, none = (
                fit(case, MPI.COMM_WORLD, regularization=way)["errors"][:, 1] for way in ("auto", "none")
            )
            say(f"{name}: mean error, auto over none: {(auto / none).round(2)}")


def coverage(cache: Path, draws: int) -> None:
    for field, relative, absolute in (faceted, 0.02, 0.0), (tent, 0.0, 2e-3):
        case = sheet(field.__name__, field, cache, elements=24, material=8, noise=relative)
        for way in "auto", "none":
            covered = fits(case, 4 * draws, absolute=absolute, regularization=way)["covered"].mean()
            say(f"{field.__name__}, {way}: 95 % intervals cover {100 * covered:.1f} % of the nodes")


def cost(cache: Path, draws: int) -> None:
    for name in "1.2", "1.12", "3.7", "4.5":
        case = replace(cases[name], cache=cache)
        times = [
            [fit(case, MPI.COMM_WORLD, regularization=way)["seconds"] for way in ("auto", "none")]
            for _ in range(3)
        ]
        auto, none = np.min(times, axis=0)
        say(f"{name}: auto {auto:.2f} s, none {none:.2f} s, ratio {auto / none:.1f}")


if __name__ == "__main__":
    studies = {
        study.__name__: study
        for study in (overfitting, two_fields, jump, hindsight, sharp_margin, clean, coverage, cost)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="STUDY", help=", ".join(studies))
    parser.add_argument("--cache", type=Path, default=CACHE, help="the folder of the fine data")
    parser.add_argument("--draws", type=int, default=25)
    arguments = parser.parse_args()
    for name in arguments.names or studies:
        studies[name](arguments.cache, arguments.draws)
