"""`klshell compare`: which law predicts a case's measurements best."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from dolfinx_klshell._errors import ConvergenceError, InputError
from dolfinx_klshell._files import replacing
from dolfinx_klshell._parallel import on_root
from dolfinx_klshell.inverse.cross_validation import Validation
from dolfinx_klshell.io import terminal
from dolfinx_klshell.io.case import Case
from dolfinx_klshell.io.results.summary import to_json
from dolfinx_klshell.materials import Law, find_law

FILE, FORMAT = "comparison.json", 1
_USUAL = "neo-hooke", "compressible-neo-hooke", "mooney-rivlin", "yeoh", "fung", "koiter"

comm = MPI.COMM_WORLD


def compare(path: Path, laws: Sequence[str], folds: int, out: Path | None) -> int:
    """Rank the case's own law, and others by name or as further case files. Collective."""
    base = Case(path)
    cases: dict[str, Case | dict[str, Any]] = {base.material["law"]: base}
    for name in laws or _USUAL:
        cases.setdefault(name, Case(Path(name)) if name.endswith(".toml") else _material(base, name))
    scores, failures = dict[str, Validation](), dict[str, str]()
    for name, case in cases.items():
        terminal.say(f"Fitting {name}, {folds} times.")
        try:
            with terminal.progress(logging.WARNING):
                scores[name] = (case if isinstance(case, Case) else Case(path, material=case)).cross_validate(
                    folds
                )
        except (InputError, ConvergenceError) as error:
            if case is base and isinstance(error, InputError):
                raise
            failures[name] = str(error)

    ranked = sorted(scores.items(), key=lambda item: item[1].error)
    rows = [
        [
            name,
            100 * score.error,
            100 * score.displacement,
            "" if score.reaction is None else 100 * score.reaction,
            _verdict(score, ranked[0][1]),
        ]
        for name, score in ranked
    ]
    terminal.show_table(["law", "error, %", "displacements", "reactions", ""], rows)
    for name, cause in failures.items():
        terminal.warn(f"{name} could not be fitted: {cause}")
    if out is not None:
        ranking = [{"law": name, "error": score.error, **vars(score)} for name, score in ranked]
        on_root(
            comm, lambda: _write(out / FILE, {"format": FORMAT, "ranking": ranking, "failures": failures})
        )
    return 0 if ranked and ranked[0][1].converged else 1


def _material(case: Case, name: str) -> dict[str, Any]:
    """The case's `[material]` for another law.

    A parameter of the same name stays as it is. If none of them is a field, the first modulus becomes the
    case's field. All others that have no default become unknown numbers.
    """
    kind, given = find_law(name), case.material
    law: Law = kind(**dict.fromkeys(kind.parameter_names))
    own = set(case.law.parameters) - {"prestretch", "prestretch2"}
    table = {key: value for key, value in given.items() if key not in own or key in kind.parameter_names} | {
        "law": name
    }
    fields = {key: value for key, value in given.items() if key in own and _is_field(value)}
    lost = [value for key, value in fields.items() if key not in table]
    for key in kind.parameter_names:
        if key not in table and key not in kind.defaults:
            table[key] = {"field": "constant"}
            if key in law.moduli() and lost:
                table[key] = {
                    k: v for k, v in lost.pop(0).items() if k not in ("initial", "bounds", "prior", "name")
                }
    return table


def _is_field(value: object) -> bool:
    return (
        isinstance(value, dict) and value.get("field") != "constant" and not value.keys() & {"file", "value"}
    )


def _verdict(score: Validation, best: Validation) -> str:
    """By the paired differences of the folds, within two standard errors."""
    differences = np.subtract(score.folds, best.folds)
    is_close = differences.mean() <= 2 * differences.std(ddof=1) / np.sqrt(len(differences))
    words = "best" if score is best else "as good" if is_close else "worse"
    return words if score.converged else f"{words}, not converged"


def _write(path: Path, content: dict[str, Any]) -> None:
    with replacing(path) as file:
        file.write(to_json(content).encode())
