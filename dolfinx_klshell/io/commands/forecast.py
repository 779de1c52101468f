"""`klshell forecast`: the error bars that a study would have, before it is done."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from dolfinx_klshell import virtual
from dolfinx_klshell._errors import InputError
from dolfinx_klshell._files import writing
from dolfinx_klshell._parallel import on_root
from dolfinx_klshell.inverse.experiment import Experiment
from dolfinx_klshell.inverse.identify import forecast
from dolfinx_klshell.inverse.result import Estimate, Uncertainty
from dolfinx_klshell.io import terminal
from dolfinx_klshell.io.case import Case
from dolfinx_klshell.io.commands.runs import _default_folder
from dolfinx_klshell.io.results.folder import SUMMARY, check_folder, replacing_results
from dolfinx_klshell.io.results.material import MATERIAL, check_names, material_csv
from dolfinx_klshell.io.results.summary import FORMAT, to_json, versions

_POINTS = 50
_NOISE = 0.01  # of the largest displacement

comm = MPI.COMM_WORLD


@dataclass(frozen=True)
class Plan:
    """What to measure at each load factor of a case that has no measurements; see `virtual.measure`."""

    points: int | None
    tracked: bool
    reactions: Sequence[str]

    def experiments(self, case: Case) -> list[Experiment]:
        """Collective."""
        if case.entries:
            if self != Plan(None, True, []):
                raise InputError(
                    "This case has measurements, which are the plan. Remove its [[measurement]] tables, or "
                    "leave out --points, --untracked and --reaction."
                )
            return case.experiments()
        if self.points is not None and not 1 <= self.points <= 2000:
            raise InputError(f"--points is a number from 1 to 2000, not {self.points}.")
        forces = {edge: axes for edge, _, axes in (text.rpartition(":") for text in self.reactions)}
        if "" in forces or "" in forces.values():
            raise InputError("Write --reaction as an edge and its axes, as in u1:x.")
        experiments, document = [], case._document
        for problem in case.problems:
            factors = [f for f in document.solve.load_factors or [1.0] if f != problem.reference_load_factor]
            if not factors:
                raise InputError("The plan has no load but the reference's. Add load_factors under [solve].")
            measurements = [
                virtual.measure(
                    problem.solve(f), self.points or _POINTS, reactions=forces, tracked=self.tracked
                )
                for f in factors
            ]
            experiments.append(Experiment(problem, measurements, rigid_motion=document.identify.rigid_motion))
        return experiments


def run(path: Path, out: Path | None, plan: Plan, noise: float | None, relative: float, command: str) -> int:
    case, folder = Case(path), out or _default_folder(path, "forecast")
    if not case.unknowns:
        raise InputError(f"{path} has no unknown to forecast. Mark one, as in E = {{ initial = 2e4 }}.")
    check_names([str(unknown.name) for unknown in case.unknowns])
    on_root(comm, lambda: check_folder(folder, [SUMMARY, MATERIAL], case.origin.files))
    experiments = plan.experiments(case)
    if noise is None:
        noise = _NOISE * max(map(_largest_displacement, experiments))
    result = forecast(experiments, case.unknowns, noise=noise, relative_noise=relative)
    summary = {
        "format": FORMAT,
        "kind": "forecast",
        "noise": noise,
        "relative_noise": relative,
        "levels": [
            {"experiment": k, "load_factor": m.load_factor, "points": m.count, "tracked": m.tracked}
            for k, experiment in enumerate(experiments)
            for m in experiment.measurements
        ],
        "parameters": {name: _parameter(estimate) for name, estimate in result.parameters.items()},
        "correlation": result.correlation,
        "warnings": result.warnings,
        "command": command,
        "versions": versions(),
        "files": [MATERIAL],
    }
    with replacing_results(folder, comm) as draft:
        on_root(comm, lambda: _write(draft, folder, result, summary))
    _show(summary)
    terminal.say(f"The standard deviation at each node is in {folder / MATERIAL}")
    return 0


def _largest_displacement(experiment: Experiment) -> float:
    problem = experiment.problem
    factors = [measurement.load_factor for measurement in experiment.measurements]
    solution = problem.solve(max(factors, key=lambda f: abs(f - problem.reference_load_factor)))
    return float(np.linalg.norm(virtual.measure(solution, 21).sample(100_000)[1], axis=1).max())


def _parameter(estimate: Estimate) -> dict[str, Any]:
    return {
        "mean": estimate.mean,
        "mean_std": estimate.mean_std,
        "median_std": float(np.median(estimate.std)),
        "max_std": float(estimate.std.max()),
        "nodes": len(estimate.values),
        "undetermined": int(np.count_nonzero(~estimate.determined)),
    }


def _write(draft: Path, folder: Path, result: Uncertainty, summary: dict[str, Any]) -> None:
    with writing(folder):
        (draft / MATERIAL).write_text(material_csv(result.parameters), "utf-8")
        (draft / SUMMARY).write_text(to_json(summary))


def _show(summary: dict[str, Any]) -> None:
    levels = summary["levels"]
    terminal.say(
        f"Levels: {len(levels)}, with {sum(level['points'] for level in levels)} points in all and a noise "
        f"of {summary['noise']:.3g}. These standard deviations are without regularization."
    )
    rows = [[name, *entry.values()] for name, entry in summary["parameters"].items()]
    terminal.show_table(
        ["unknown", "mean", "its std", "median std", "max std", "nodes", "undetermined"], rows
    )
    terminal.say("")
    for warning in summary["warnings"]:
        terminal.warn(warning)
