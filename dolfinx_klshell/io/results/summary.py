"""summary.json: a run in plain values."""

import hashlib
import json
import math
import platform
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
import scipy
from petsc4py import PETSc

from dolfinx_klshell.fem.solution import Solution
from dolfinx_klshell.fem.supports import Place
from dolfinx_klshell.inverse.data.measurement import remarks
from dolfinx_klshell.inverse.result import Estimate, Identification

FORMAT = 1


@dataclass
class Forward:
    """The outcome of forward solves. `solutions` has a list of states for each experiment."""

    solutions: list[list[Solution]]
    converged: bool = True
    seconds: float | None = None
    factorizations: int | None = None
    warnings: list[str] = field(default_factory=list)


@dataclass
class Origin:
    """What it takes to repeat a run: the files read, the case's text, what was done to them, the command."""

    files: Sequence[Path] = ()
    case: str | None = None
    notes: Sequence[str] = ()
    command: str | None = None


def levels(result: Identification | Forward) -> list[tuple[int, Solution]]:
    """Each state of a run, with the number of its experiment."""
    if isinstance(result, Forward):
        return [(number, state) for number, states in enumerate(result.solutions) for state in states]
    return [(item.experiment, item.solution) for item in result.comparisons]


def summarize(
    result: Identification | Forward, probes: np.ndarray, origin: Origin, ranks: int
) -> dict[str, Any]:
    """The content of summary.json, but for the list of files."""
    summary = {
        "format": FORMAT,
        "converged": bool(result.converged),
        "warnings": result.warnings,
        "seconds": result.seconds,
        "factorizations": result.factorizations,
    }
    entries = [_level(solution, experiment, probes) for experiment, solution in levels(result)]
    summary |= {"levels": entries} if isinstance(result, Forward) else _identified(result, entries)
    measurements = [] if isinstance(result, Forward) else [item.measurement for item in result.comparisons]
    return summary | {
        "notes": [*origin.notes, *remarks(measurements, "notes"), *getattr(result, "notes", ())],
        "command": origin.command,
        "ranks": ranks,
        "inputs": [_fingerprint(path) for path in origin.files],
        "versions": versions(),
    }


def to_json(value: Any) -> str:
    """Strict JSON, in which a number that is not finite is null."""
    return json.dumps(_plain(value), indent=2, allow_nan=False) + "\n"


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _identified(result: Identification, entries: list[dict[str, Any]]) -> dict[str, Any]:
    return {
        "iterations": result.iterations,
        "objective": result.objective,
        "misfit": result.misfit,
        "uniform_misfit": result.uniform_misfit,
        "parameters": {name: _parameter(estimate) for name, estimate in result.parameters.items()},
        "correlation": result.correlation,
        "levels": [
            entry | {"measurement": item.measurement.name, "points": item.points, "rms": item.rms}
            for entry, item in zip(entries, result.comparisons, strict=True)
        ],
        "history": [asdict(step) for step in result.history],
    }


def _parameter(estimate: Estimate) -> dict[str, Any]:
    grid = estimate._grid
    return {
        "min": estimate.values.min(),
        "mean": estimate.mean,
        "max": estimate.values.max(),
        "mean_std": estimate.mean_std,
        "median_std": np.median(estimate.std),
        "field": "constant" if grid is None else "piecewise-constant" if grid.piecewise_constant else "nodal",
        "nodes": len(estimate.values),
        "undetermined": np.count_nonzero(~estimate.determined),
        "at_bound": np.count_nonzero(estimate.at_bound),
        "bounds": estimate.bounds,
        "regularization": estimate.regularization,
        "penalty": estimate.penalty,
        "regions": [{k: v for k, v in vars(item).items() if k != "nodes"} for item in estimate.regions],
        "mesh_bias": None if estimate.mesh_bias is None else np.abs(estimate.mesh_bias).max(),
    }


def _level(solution: Solution, experiment: int, probes: np.ndarray) -> dict[str, Any]:
    reactions = [
        _place(place) | dict(zip("xyz", force, strict=True)) for place, force in solution.reactions.items()
    ]
    return {
        "experiment": experiment,
        "load_factor": solution.load_factor,
        "probes": solution.displacement(probes) if len(probes) else [],
        "reactions": sorted(reactions, key=lambda reaction: reaction["edge"] is None),
    }


def _place(place: Place) -> dict[str, Any]:
    if isinstance(place, str):
        return {"edge": None, "surface": True} if place == "surface" else {"edge": place}
    return {"edge": None, "point": [place[0] % 2, place[1]], "patch": int(place[0] // 2)}


def _fingerprint(path: Path) -> dict[str, Any]:
    digest = None
    with suppress(OSError), open(path, "rb") as file:  # a file may be gone by the end of a long run
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    return {"file": str(path), "sha256": digest}


def versions() -> dict[str, str]:
    """Those of this package and of the libraries that decide its numbers."""
    own = "unknown"
    with suppress(metadata.PackageNotFoundError):
        own = metadata.version("dolfinx-klshell")
    return {
        "dolfinx-klshell": own,
        "dolfinx": dolfinx.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "mpi": "{} {}.{}.{}".format(MPI.get_vendor()[0], *MPI.get_vendor()[1]),
        "numpy": np.__version__,
        "scipy": scipy.__version__,
        "numba": metadata.version("numba"),
        "python": platform.python_version(),
    }
