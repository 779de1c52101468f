"""The objective for other optimizers."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.inverse.experiment import Experiment, Unknown
from dolfinx_klshell.inverse.least_squares.data_term import DataTerm
from dolfinx_klshell.inverse.least_squares.problem import InverseProblem


class Objective:
    """The plain least-squares objective of one vector. Construction and all methods are collective.

    The vector holds the unknowns in turn, each with its nodes in the order of `Estimate.uv` and tied nodes
    once. An entry is log(q / lower bound) where that bound is positive, and else the share of the range
    between the bounds; without bounds it is log q, or q if that may be negative. Every rank passes the whole
    vector and gets the whole answer, so an optimizer such as SciPy's can simply run on all ranks.

    Attributes:
        start: The vector of the functions' values at construction.
        bounds: Each entry's lowest and highest value, (size, 2).
    """

    def __init__(
        self, experiments: Experiment | Sequence[Experiment], unknowns: Unknown | Sequence[Unknown]
    ) -> None:
        problem = InverseProblem(experiments, unknowns)
        self._data, self._design, self.start = (
            DataTerm(problem, problem.surfaces),
            problem.design,
            problem.start,
        )
        with suppress(InputError):  # a start that cannot carry a reference load leaves the linear form
            self._data.sharpen(self.start)
        self.bounds = np.column_stack([self._design.lower, self._design.upper])

    def value(self, x: ArrayLike) -> float:
        """The objective; infinite where the shell has no equilibrium."""
        return self._data.evaluate(self._checked(x))[0]

    def gradient(self, x: ArrayLike) -> np.ndarray:
        """Its gradient, by the adjoint method."""
        return self._data.require(self._checked(x))[1].copy()

    def hessian_times(self, x: ArrayLike, direction: ArrayLike) -> np.ndarray:
        """The Gauss-Newton Hessian times a vector, or times each column of a matrix."""
        self._data.require(self._checked(x))
        V = np.asarray(direction, np.float64)
        return self._data.hessian_times(V.reshape(len(self.start), -1)).reshape(V.shape)

    def apply(self, x: ArrayLike) -> None:
        """Write a vector into the unknown functions."""
        self._design.apply(self._checked(x))
        for field in self._design.fields:
            field.push()

    def _checked(self, x: ArrayLike) -> np.ndarray:
        vector = np.asarray(x, np.float64)
        if vector.shape != self.start.shape:
            raise InputError(
                f"The objective takes a vector of {len(self.start)} numbers, not {vector.shape}."
            )
        if not ((vector >= self.bounds[:, 0] - 1e-12) & (vector <= self.bounds[:, 1] + 1e-12)).all():
            raise InputError("The vector leaves the objective's bounds. Pass them to the optimizer.")
        return vector
