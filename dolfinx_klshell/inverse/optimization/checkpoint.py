"""The state of an identification, saved so that any number of ranks can go on from it."""

import json
import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from dolfinx_klshell._errors import InputError
from dolfinx_klshell._files import replacing
from dolfinx_klshell._parallel import on_root, total
from dolfinx_klshell.inverse.least_squares.problem import InverseProblem
from dolfinx_klshell.inverse.optimization.tuning import Estimates
from dolfinx_klshell.inverse.regularization.evidence import MARGINS
from dolfinx_klshell.inverse.result import Iteration

FORMAT = 2


@dataclass
class Progress:
    """How far an identification has come. A *round* is a renewal of the weights and one minimization.

    Attributes:
        x: The best design.
        stage: The meshes, counted from the coarsest; None if they are to be told from the size of `x`.
        rounds: The number of rounds that were completed on them.
        start: The design from which the present round set out; None before the first.
        estimates: What was known then. A resumed run repeats the renewal, and so gets the same weights.
        knots: The adapted material mesh's lines along u and v.
        adaptations: How often it has changed.
        history: The iterations so far.
    """

    x: np.ndarray
    stage: int | None = 0
    rounds: int = 0
    start: np.ndarray | None = None
    estimates: Estimates = field(default_factory=Estimates)
    knots: list[list[float]] | None = None
    adaptations: int = 0
    history: list[Iteration] = field(default_factory=list)


class Checkpoint:
    """A file that holds the `Progress` of one identification. Construction and all methods are collective."""

    def __init__(
        self, path: str | os.PathLike[str], problem: InverseProblem, choices: Mapping[str, object]
    ) -> None:
        self._path, self._comm, self._blocks = Path(path), problem.comm, problem.design.blocks
        # Only what decides the meaning of the saved state. After a change of load or law it is a good start.
        self._words = {
            "unknowns": [[b.name, b.size, *(b.unknown.bounds or ())] for b in self._blocks],
            "analysis meshes": [item.problem.space.bezier.num_cells for item in problem.experiments],
            "measurements": [[job.cloud.count, job.measurement.load_factor] for job in problem.jobs],
            "settings": json.loads(json.dumps(choices, default=dict)),
        }
        self._sums = total(self._comm, [np.sum(job.cloud.data**2) for job in problem.jobs])

    def save(self, progress: Progress) -> None:
        def write() -> None:
            content = {
                "format": FORMAT,
                "problem": self._words,
                "data": self._sums,
                "progress": asdict(progress),
            }
            with replacing(self._path) as file:
                file.write(json.dumps(content, default=lambda array: array.tolist()).encode())

        on_root(self._comm, write)

    def load(self) -> Progress | None:
        """The saved progress; None if there is no file yet."""
        return on_root(self._comm, self._read)

    def _read(self) -> Progress | None:
        if not self._path.exists():
            return None
        try:
            content = json.loads(self._path.read_bytes())
            if content["format"] not in (1, FORMAT):
                raise InputError(
                    f"{self._path} has format {content['format']}. Update dolfinx_klshell to resume it."
                )
            changed = [key for key, value in self._words.items() if content["problem"][key] != value]
            if changed or not np.allclose(content["data"], self._sums, rtol=1e-9, atol=0):
                raise InputError(
                    f"{self._path} belongs to a run with other {' and '.join(changed) or 'measurements'}. "
                    "Restore them, or start without resuming."
                )
            saved = (
                self._from_format_1(content["progress"]) if content["format"] == 1 else content["progress"]
            )
            for key in ("x", "start"):
                saved[key] = None if saved[key] is None else np.array(saved[key], np.float64)
            saved["history"] = [Iteration(**step) for step in saved["history"]]
            return Progress(**saved | {"estimates": Estimates(**saved["estimates"])})
        except InputError:
            raise
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"{self._path} is no readable checkpoint ({error}). Start without resuming."
            ) from None

    def _from_format_1(self, saved: dict[str, Any]) -> dict[str, Any]:
        """Format 1 had other stages and no nuisance variables, and kept the weights in use as a list."""
        fields = [block for block in self._blocks if block.size > 1 or block.unknown.penalty == "prior"]
        given = saved["penalty_weights"] or []
        weights = {
            block.name: weight
            / (MARGINS["curvature"] if block.unknown.penalty in ("auto", "curvature") else 1.0)
            for block, weight in zip(fields, given if len(given) == len(fields) else [], strict=False)
        }
        kept = {key: saved[key] for key in ("x", "rounds", "knots", "adaptations", "history")}
        estimates = {"is_near": saved["is_near"], "weights": weights}
        return kept | {"stage": None, "start": saved["x"], "estimates": estimates}
