"""Write all files of a run."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dolfinx_klshell._errors import InputError
from dolfinx_klshell._files import writing
from dolfinx_klshell._parallel import on_root
from dolfinx_klshell.fem.solution import Solution
from dolfinx_klshell.inverse.result import Identification
from dolfinx_klshell.io.cad import geomdl
from dolfinx_klshell.io.results.folder import SUMMARY, replacing_results
from dolfinx_klshell.io.results.material import MATERIAL, material_csv
from dolfinx_klshell.io.results.paraview import fields_name, write_fields
from dolfinx_klshell.io.results.states import STATES, states_npz
from dolfinx_klshell.io.results.summary import Forward, Origin, levels, summarize, to_json

REPORT, CURVE = "report.html", "curve.svg"


def write_results(
    result: Identification | Solution | Sequence[Solution],
    folder: str | os.PathLike[str],
    *,
    probes: ArrayLike = (),
) -> None:
    """Write the files of `klshell identify` or `klshell solve`. Collective.

    They replace an earlier run's files in that folder all at once. Other files there are left alone.

    Args:
        result: An identification; or a solution, or the solutions of several load levels.
        folder: The folder, which is created if need be.
        probes: Points (u, v) whose displacements go into summary.json.
    """
    points = np.asarray(probes, np.float64)
    if isinstance(result, Identification):
        files = [item.measurement.source.get("file") for item in result.comparisons]
        write_run(result, Path(folder), points, Origin([Path(file) for file in dict.fromkeys(files) if file]))
        return
    solutions = [result] if isinstance(result, Solution) else list(result)
    if not solutions or not all(isinstance(s, Solution) and s.space is solutions[0].space for s in solutions):
        raise InputError("Results are an Identification, or one or more Solutions on the same space.")
    write_run(Forward([solutions]), Path(folder), points, Origin())


def file_names(experiments: int, unknowns: Sequence[str] | None) -> list[str]:
    """The files that an identification of `unknowns` may write, or, for None, a forward run."""
    own = [CURVE] if unknowns is None else [MATERIAL, REPORT, *map(_picture_name, unknowns)]
    return [SUMMARY, STATES, *map(fields_name, range(experiments)), *own]


def write_run(
    result: Identification | Forward, folder: Path, probes: np.ndarray, origin: Origin
) -> dict[str, Any]:
    """Write a run's files, and return its summary. Collective."""
    experiments = result.solutions if isinstance(result, Forward) else _by_experiment(result)
    comm = experiments[0][0].space.comm

    def write_on_root() -> dict[str, Any]:
        summary = summarize(result, probes, origin, comm.size)
        with writing(folder):
            for name, content in (_documents(result, summary, origin) | _unloaded(experiments)).items():
                (draft / name).write_bytes(
                    content.encode(errors="replace") if isinstance(content, str) else content
                )
            (draft / STATES).write_bytes(states_npz(levels(result)))
            summary["files"] = sorted(os.listdir(draft))
            (draft / SUMMARY).write_text(to_json(summary))
        return summary

    with replacing_results(folder, comm) as draft:
        for number, solutions in enumerate(experiments):
            write_fields(draft / fields_name(number), solutions, folder)
        return on_root(comm, write_on_root)


def _by_experiment(result: Identification) -> list[list[Solution]]:
    ordered = sorted(result.comparisons, key=lambda item: item.solution.load_factor)
    count = 1 + max(item.experiment for item in ordered)
    return [[item.solution for item in ordered if item.experiment == number] for number in range(count)]


def _documents(
    result: Identification | Forward, summary: dict[str, Any], origin: Origin
) -> dict[str, str | bytes]:
    """The table of an identification, and the drawings. A fault in these becomes a warning in `summary`."""
    documents: dict[str, str | bytes] = {}
    if not isinstance(result, Forward):
        documents[MATERIAL] = material_csv(result.parameters)
    try:
        return documents | _drawings(result, summary, origin)
    except Exception as error:
        warning = f"Nothing could be drawn ({type(error).__name__}: {error}). All numbers are written."
        summary["warnings"] = [*summary["warnings"], warning]
        return documents


def _drawings(
    result: Identification | Forward, summary: dict[str, Any], origin: Origin
) -> dict[str, str | bytes]:
    # Pillow is loaded only by a run that draws.
    if isinstance(result, Forward):
        from dolfinx_klshell.io.report.curves import path_curve

        return {CURVE: path_curve(result.solutions, summary["levels"])} if len(summary["levels"]) > 1 else {}

    from dolfinx_klshell.io.report.page import Report

    report = Report(result, summary, origin.case)
    pictures = {_picture_name(name): picture for name, picture in report.field_maps.items()}
    return {REPORT: report.html(), **pictures}


def _unloaded(experiments: list[list[Solution]]) -> dict[str, str]:
    """The unloaded surface of each experiment whose given one carries load."""
    return {
        f"unloaded{f'-{number + 1}' * (number > 0)}.json": geomdl.written(states[-1].unloaded_surface)
        for number, states in enumerate(experiments)
        if states[-1]._rest is not None
    }


def _picture_name(name: str) -> str:
    return re.sub(r"[^\w]", lambda match: f"-{ord(match[0]):x}", name) + ".png"
