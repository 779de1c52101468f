"""The state of rest of a loaded reference surface, as a function of the design.

It is one more equilibrium, which all load cases of a model share. Each of them adds `Relief` times `shift` to
its own S δx, and `pulled` is the transpose.
"""

import numpy as np
from scipy import sparse

from dolfinx_klshell._errors import ConvergenceError, InputError
from dolfinx_klshell._parallel import total
from dolfinx_klshell.fem.assembly.model import Model
from dolfinx_klshell.fem.assembly.relief import Shift
from dolfinx_klshell.fem.solvers.grid_sequencing import SolverOptions
from dolfinx_klshell.fem.solvers.unloading import Unloading
from dolfinx_klshell.inverse.least_squares.variables import Design

_TIGHTER = 0.03  # than the load cases' tolerance, since only their own errors are taken out of the objective
_SHARP = 1e-6
_MOST_KEPT = 3e7  # numbers


class LoadedReference:
    """Construction and all methods are collective on the model's group.

    Attributes:
        step: The predicted change of the state of rest in the last `solve`.
    """

    def __init__(self, model: Model, solver: SolverOptions) -> None:
        self.model, self.unloading = model, Unloading(model, solver.options, solver.prefix)
        self.step: Shift | None = None
        self._accepted: tuple[np.ndarray, np.ndarray] | None = None  # a design and its unloaded shape
        self._shifts: dict[bytes, Shift] = {}

    def follow(self, other: "LoadedReference") -> None:
        """Start from another mesh's state. A linear form gets another chance to be sharpened."""
        self.unloading.follow(other.unloading)
        self.unloading.is_sharp &= self.unloading.form != "linear"

    def solve(self, x: np.ndarray, tolerance: float, is_trial: bool) -> None:
        """As `LoadCase.solve`."""
        unloading, guess, self.step = self.unloading, None, None
        if self._accepted is not None and (change := x - self._accepted[0]).any():
            self.step = self.shift(change[:, None])
            guess = self._accepted[1] + np.nan_to_num(self.step.v[:, 0])
        try:
            unloading.solve(_TIGHTER * tolerance, guess, patiently=not is_trial)
        except ConvergenceError:
            if is_trial or unloading.form == "linear":
                raise
            unloading.restart()  # the form was chosen for another mesh or material
            unloading.solve(_TIGHTER * tolerance)

    def sharpen(self) -> None:
        """As `Unloading.sharpen`. With a material that fits, its failure means bad input."""
        try:
            self.unloading.sharpen(_SHARP)
        except ConvergenceError as error:
            raise InputError(str(error)) from None
        self.forget()

    def accept(self, x: np.ndarray) -> None:
        self._accepted = x, self.unloading.state.u

    def forget(self) -> None:
        self._accepted = None

    def linearize(self, design: Design, chain: sparse.csr_array) -> None:
        """As `LoadCase.linearize`."""
        model, self._shifts = self.model, {}
        self.unloading.linearize()
        slopes = model.sensitivities(np.zeros(model.size), model.reference_load_factor, design.fields)
        self._S = sparse.hstack(slopes, format="csr") @ chain
        preload = self.unloading.preload
        self._springs = (
            np.zeros(design.size) if preload is None else preload.springs(design.fields)[2] @ chain
        )

    def shift(self, changes: np.ndarray | sparse.sparray) -> Shift:
        """The state's changes for changes (variables, k) of the design. Every load case asks for the same."""
        key = _dense(changes).tobytes()
        if key not in self._shifts:
            count = 3 * len(self.model.space.bezier.points) / self.model.comm.size
            if count * sum(len(shift.grips) for shift in self._shifts.values()) > _MOST_KEPT:
                self._shifts.clear()
            forces, excess = self._S @ changes, total(self.model.comm, self._springs @ changes)
            self._shifts[key] = self.unloading.response(_dense(forces), excess)
        return self._shifts[key]

    def pulled(self, loads: Shift) -> np.ndarray:
        """This rank's share of the transpose of `shift`."""
        adjoint, grips = self.unloading.response_transposed(loads)
        return self._S.T @ adjoint + np.outer(self._springs, grips)


def _dense(matrix: np.ndarray | sparse.sparray) -> np.ndarray:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
