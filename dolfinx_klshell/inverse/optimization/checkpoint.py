"""The state of an identification, saved so that any number of ranks can go on from it."""

import json
import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np

from dolfinx_klshell._errors import InputError
from dolfinx_klshell._files import replacing
from dolfinx_klshell._parallel import on_root, total
from dolfinx_klshell.inverse.least_squares.problem import Setting
from dolfinx_klshell.inverse.result import Iteration

FORMAT = 1


@dataclass
class Progress:
    """How far an identification has come.

    Attributes:
        x: The best design.
        stage: The analysis mesh, counted from the coarsest.
        is_near: Whether the residuals are by now mostly noise, so that weights can be taken from them.
        weighed_at: The design at which they last were.
        is_tuned: Whether the weights are final for this mesh.
        rounds: How often they have been renewed on it.
        penalty_weights: The weights of the penalties.
        fitted: The number of directions that the data determine under them.
        knots: The adapted material mesh's lines along u and v.
        adaptations: How often it has changed.
        history: The iterations so far.
    """

    x: np.ndarray
    stage: int = 0
    is_near: bool = False
    weighed_at: np.ndarray | None = None
    is_tuned: bool = False
    rounds: int = 0
    penalty_weights: np.ndarray | None = None
    fitted: float = 0.0
    knots: list[list[float]] | None = None
    adaptations: int = 0
    history: list[Iteration] = field(default_factory=list)

    def reopen_weights(self) -> None:
        """After a change of mesh."""
        self.is_tuned, self.weighed_at, self.rounds = False, None, 0


class Checkpoint:
    """A file that holds the `Progress` of one identification. Construction and all methods are collective."""

    def __init__(self, path: str | os.PathLike[str], setting: Setting, choices: Mapping[str, object]) -> None:
        self._path, self._comm = Path(path), setting.comm
        # Only what decides the meaning of the saved state. After a change of load or law it is a good start.
        self._words = {
            "unknowns": [[b.name, b.size, *b.unknown.bounds] for b in setting.design.blocks],
            "analysis meshes": [item.problem.space.bezier.num_cells for item in setting.experiments],
            "measurements": [[job.cloud.count, job.measurement.load_factor] for job in setting.jobs],
            "settings": json.loads(json.dumps(choices, default=dict)),
        }
        self._sums = total(self._comm, [np.sum(job.cloud.data**2) for job in setting.jobs])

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
            if content["format"] != FORMAT:
                raise InputError(
                    f"{self._path} has format {content['format']}. Update dolfinx_klshell to resume it."
                )
            changed = [key for key, value in self._words.items() if content["problem"][key] != value]
            if changed or not np.allclose(content["data"], self._sums, rtol=1e-9, atol=0):
                raise InputError(
                    f"{self._path} belongs to a run with other {' and '.join(changed) or 'measurements'}. "
                    "Restore them, or start without resuming."
                )
            saved = content["progress"]
            for key in ("x", "weighed_at", "penalty_weights"):
                saved[key] = None if saved[key] is None else np.array(saved[key], np.float64)
            return Progress(**{**saved, "history": [Iteration(**step) for step in saved["history"]]})
        except InputError:
            raise
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"{self._path} is no readable checkpoint ({error}). Start without resuming."
            ) from None
