"""Nuisance variables: uncertain things other than the material, on which the observations depend linearly.

Each variable θ has a *mode* Ψ, so that the measurement is compared with observation + Ψ θ, and a normal prior
about zero. For every design they take their best values (variable projection; Golub and Pereyra, 1973), which
is the same as a noise whose covariance has the further part Ψ cov(θ) Ψᵀ.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Source:
    """Some nuisance variables that share a variance.

    Attributes:
        name: What they stand for.
        size: Their number.
        modes: For each of this group's jobs that they affect, the first of its variables and their modes.
        variance: The prior's. A source whose size is stated has it in its modes, and 1 here. None
            stands for the variance of the noise.
        largest: If not 0, the data choose the variance up to this, starting from the one above.
    """

    name: str
    size: int
    modes: Mapping[int, tuple[int, np.ndarray]]
    variance: float | None = 1.0
    largest: float = 0.0


class Nuisance:
    """All sources as one vector.

    Attributes:
        spans: Each source's place in it, by name.
        variances: Each source's present variance, by name.
        estimated: The largest value of each that the data choose.
        values: θ.
    """

    def __init__(self, sources: Sequence[Source] = ()) -> None:
        ends = np.cumsum([0, *(source.size for source in sources)])
        self.size = int(ends[-1])
        self.spans = {source.name: slice(*ends[k : k + 2]) for k, source in enumerate(sources)}
        self.variances = {source.name: source.variance for source in sources if source.variance}
        self.estimated = {source.name: source.largest for source in sources if source.largest}
        self.values = np.zeros(self.size)
        self._modes: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        for job in {job for source in sources for job in source.modes}:
            parts = [
                (self.spans[s.name].start + s.modes[job][0], s.modes[job][1])
                for s in sources
                if job in s.modes
            ]
            columns = np.concatenate([first + np.arange(modes.shape[1]) for first, modes in parts])
            self._modes[job] = columns, np.hstack([modes for _, modes in parts])

    def precision(self, noise: float) -> np.ndarray:
        """The prior's weight on each θ², in an objective whose residuals have the variance `noise`."""
        weights = np.empty(self.size)
        for name, span in self.spans.items():
            weights[span] = noise / self.variances[name] if name in self.variances else 1.0
        return weights

    def modes(self, job: int, observed: int) -> tuple[np.ndarray, np.ndarray]:
        """The variables that affect a job, and their modes (observed, variables)."""
        return self._modes.get(job, (np.empty(0, int), np.empty((observed, 0))))

    def change(self, job: int, values: np.ndarray) -> np.ndarray | float:
        """Ψ θ, for θ of the shape (variables,) or (variables, k)."""
        if job not in self._modes:
            return 0.0
        columns, modes = self._modes[job]
        return modes @ values[columns]

    def gradient(self, job: int, slopes: np.ndarray) -> np.ndarray:
        """This rank's share of Ψᵀ `slopes`."""
        columns, modes = self.modes(job, len(slopes))
        result = np.zeros((self.size, *slopes.shape[1:]))
        result[columns] = modes.T @ slopes
        return result
