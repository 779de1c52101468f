"""The objective's quadratic model at one design, and the step that it suggests. No MPI."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dolfinx_klshell.inverse.least_squares.hessian import Curvature, DenseSum, LowRankSum
from dolfinx_klshell.inverse.least_squares.variables import Design


@dataclass
class Step:
    """A Newton step.

    Attributes:
        A: What was added to the data's Hessian.
        factor: Their sum for the free variables, factorized.
        change: The step.
        bend: A correction to add to it.
    """

    A: sparse.csr_array
    factor: DenseSum | LowRankSum
    change: np.ndarray
    bend: np.ndarray


class Quadratic:
    """The model. A vague prior, at the noise `variance`, keeps steps from drifting along flat valleys.

    Attributes:
        free: Whether each variable is not pressed against a bound.
    """

    def __init__(
        self,
        design: Design,
        x: np.ndarray,
        gradient: np.ndarray,
        curvature: Curvature,
        penalty_hessian: sparse.csr_array,
        variance: float,
    ) -> None:
        self._design, self._x, self.gradient, self.curvature = design, x, gradient, curvature
        self.variance, self.free = variance, design.free(x, gradient)
        self._A = penalty_hessian + variance * curvature.vague_prior

    def cut(self, change: np.ndarray) -> np.ndarray:
        """A step, cut off at the bounds."""
        return np.clip(change, self._design.lower - self._x, self._design.upper - self._x)

    def gain(self, change: np.ndarray) -> float:
        """By how much the model falls."""
        return -change @ (self.gradient + 0.5 * (self.curvature.roughly_times(change) + self._A @ change))

    def step(self, damping: float = 0.0) -> Step:
        A = self._A + damping * sparse.eye_array(len(self._x), format="csr")
        factor, change = self.curvature.plus(A, self.free), np.zeros_like(self._x)
        change[self.free] = -factor.solve(self.gradient[self.free])
        return Step(A, factor, change, np.zeros_like(change))

    def step_within(self, radius: float) -> Step:
        """The step with the least damping, after Levenberg and Marquardt, that keeps it within a radius.

        A line search alone would shorten the well-determined part of a step to suit the ill-determined part.
        """
        damping = 0.0
        for _ in range(60):
            cut = self.cut((step := self.step(damping)).change)
            # Cutting it off at the bounds must not spoil it either.
            if abs(step.change).max() <= radius and self.gain(cut) >= -0.1 * self.gradient @ cut >= 0:
                break
            damping = max(4 * damping, 1e-7 * abs(self.gradient).max() / radius)
        return step

    def bend_along_valley(self, step: Step, pull: np.ndarray | None) -> None:
        """Geodesic acceleration (Transtrum and Sethna, 2012), given `Fit.pull_of_curving`."""
        if pull is not None:
            step.bend[self.free] = -0.5 * step.factor.solve(pull[self.free])
            is_small = np.linalg.norm(step.bend) < 0.5 * np.linalg.norm(step.change)
            step.bend *= is_small and self.gradient @ (step.change + step.bend) < 0

    def bend_to_smoothest(self, step: Step, value: float) -> None:
        """Among the steps that gain nearly as much, take the one to the smoothest fields.

        The data hardly see a rough start's finest ripples, and would take many iterations to remove them.
        """
        ripples = np.concatenate([self._x[b.span] - self._x[b.span].mean() for b in self._design.blocks])
        for weight in value * 0.1 ** np.arange(2, 6) if abs(ripples).max() > 0.1 else []:
            prior = weight * self.curvature.vague_prior
            trial = self.cut(-self.curvature.plus(self._A + prior).solve(self.gradient + prior @ ripples))
            if self.gain(trial) >= 0.9 * self.gain(step.change) > 0:
                step.bend = trial - step.change
                return
