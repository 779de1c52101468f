"""Carry out a study's virtual experiment, and write it as a case."""

import re
from pathlib import Path
from string import Template

from mpi4py import MPI

import numpy as np

from dolfinx_klshell import virtual
from dolfinx_klshell._errors import InputError
from dolfinx_klshell._files import replacing
from dolfinx_klshell._log import log
from dolfinx_klshell._parallel import on_root
from dolfinx_klshell.fem.discretization.space import ShellSpace
from dolfinx_klshell.fem.problem import ShellProblem
from dolfinx_klshell.inverse.result import Identification
from dolfinx_klshell.io.cad import geomdl
from dolfinx_klshell.io.demo import in_vivo
from dolfinx_klshell.io.demo.studies import STUDIES, Study
from dolfinx_klshell.io.results.folder import check_folder
from dolfinx_klshell.io.text import read_text

_CASE = "case.toml"
_UNDER_NOISE = 1e-4  # the error that Newton's method may leave in a measurement, over its noise


def write_case(name: str, folder: Path, comm: MPI.Intracomm) -> Path:
    """Write a demo's files, replacing none, and return the path of its case file. Collective."""
    study = STUDIES[name]
    template = Template(Path(__file__).with_name(f"{name}.toml").read_text("utf-8"))
    on_root(comm, lambda: check_folder(folder, []))
    if on_root(comm, lambda: _is_written(study, template, folder)):
        return folder / _CASE
    log.info("Measuring the true shell, on a mesh of %d × %d elements.", *study.elements)
    tables, reactions = _measure(study, comm)
    case = template.substitute(reactions)
    surface = {"surface.json": geomdl.written(study.surface())} if "surface.json" in case else {}
    on_root(comm, lambda: _write(folder, {_CASE: case, **surface, **tables}))
    return folder / _CASE


def _is_written(study: Study, template: Template, folder: Path) -> bool:
    """Whether an earlier run has left this case with all its files, so that measuring again is of no use."""
    needed = [_CASE, *re.findall(r'(?m)^file = "(.+?)"', template.template)]
    needed += [in_vivo.TRUTH] * bool(study.reference_load_factor)
    if not all((folder / name).is_file() for name in needed):
        return False
    between_reactions = re.split(r"\$\{?\w+\}?", template.template)
    return bool(re.fullmatch(r"[-+.\de]+".join(map(re.escape, between_reactions)), read_text(folder / _CASE)))


def _measure(study: Study, comm: MPI.Intracomm) -> tuple[dict[str, str], dict[str, str]]:
    """The text of each measurement by file name, and the reactions by their name in the template."""
    space = ShellSpace(comm, study.surface().refined(study.elements, 2))
    options = {"snes_stol": _UNDER_NOISE * study.noise} if study.noise else {}
    problem = ShellProblem(
        space, study.law, supports=study.supports, loads=study.loads, petsc_options=options
    )
    if study.reference_load_factor:
        return {name: _table(*table) for name, table in in_vivo.images(study, problem).items()}, {}
    exact = [
        virtual.measure(problem.solve(f), study.points, reactions=study.reactions) for f in study.load_factors
    ]
    tables, reactions = {}, dict[str, str]()
    for level, measurement in enumerate(virtual.add_noise(exact, relative=study.noise), 1):
        tables[f"level{level}.csv"] = _table(
            "x,y,z,ux,uy,uz", np.hstack(measurement.sample(measurement.count))
        )
        for edge, force in measurement.reactions.items():
            reactions |= {f"{edge}_{axis}_{level}": f"{value:.5g}" for axis, value in force.items()}
    return tables, reactions


def _table(header: str, rows: np.ndarray) -> str:
    line = ",".join(["%.8g"] * rows.shape[1]) + "\n"
    return f"{header}\n" + line * len(rows) % tuple(rows.ravel().tolist())


def compare(name: str, result: Identification, folder: Path, comm: MPI.Intracomm) -> list[str]:
    """Sentences on how near a demo's result is to its truth. It may draw that too. Collective."""

    def drawn() -> tuple[float, float]:
        truth = np.loadtxt(folder / in_vivo.TRUTH, delimiter=",", skiprows=1)
        relative, picture = in_vivo.compared(result.parameters["E"], truth)
        with replacing(folder / in_vivo.PICTURE) as file:
            file.write(picture)
        return relative.max(), relative.mean()

    if (study := STUDIES[name]).reference_load_factor:
        errors, more = {"E": on_root(comm, drawn)}, [f"Both are drawn in {folder / in_vivo.PICTURE}"]
    else:
        errors, more = {key: virtual.errors(result.parameters[key], f) for key, f in study.truth.items()}, []
    return [
        f"Error of {key} against the truth: {100 * mean:.2f} % mean, {100 * largest:.2f} % max"
        for key, (largest, mean) in errors.items()
    ] + more


def _write(folder: Path, files: dict[str, str]) -> None:
    case = folder / _CASE
    if not case.exists():
        check_folder(folder, [*files, *[in_vivo.PICTURE] * (in_vivo.TRUTH in files)])
    elif read_text(case) != files[_CASE]:
        raise InputError(
            f"{case} has been edited, or is another case. Run it with: klshell identify {case}. "
            "For a fresh demo, choose another folder with --out."
        )
    for name, text in files.items():
        if not (folder / name).exists():
            with replacing(folder / name) as file:
                file.write(text.encode())
