"""One measurement's part of the objective, and its derivatives.

Equilibrium F(u, x) = 0 gives W = ∂u/∂x = −K⁻¹ S on the free dofs, with S = ∂F/∂x. A reaction is R = e·F,
so ∂R/∂x = e·S + (e·K) W. The gradient takes one adjoint solve and no W. The Gauss-Newton Hessian is
Wᵀ G W (see `misfit.py`) plus the reactions' squares; where W would not fit, it is only applied.
"""

import numpy as np
from scipy import sparse

from dolfinx_klshell._errors import InputError
from dolfinx_klshell._parallel import total
from dolfinx_klshell.fem.assembly.model import Model
from dolfinx_klshell.fem.solvers.grid_sequencing import Path, SolverOptions
from dolfinx_klshell.inverse.data.measurement import Measurement
from dolfinx_klshell.inverse.least_squares.misfit import Misfit
from dolfinx_klshell.inverse.least_squares.variables import Design

_COLUMNS = 128  # of W at a time


class Level:
    """The shell at one measurement's load. Construction and all methods are collective on its group.

    Derivatives are this rank's share of a sum, and refer to the state of the last `evaluate`.

    Attributes:
        scales: The factors on the displacements' and on the reactions' squared misfit.
        excess: The computed minus the measured reactions, in the last `evaluate`.
    """

    def __init__(self, model: Model, solver: SolverOptions, measurement: Measurement, misfit: Misfit) -> None:
        self.model, self.measurement, self.misfit = model, measurement, misfit
        self.path = Path(model, solver)
        self.state, self._tangent = self.path.state, self.path.state.tangent
        self.scales = 1.0, 1.0
        self._x: np.ndarray | None = None  # the design at which the state is an equilibrium
        self._linearized: np.ndarray | None = None  # the displacement of the tangent and of S
        self._W: np.ndarray | None = None

        listed = [
            (edge, axis, R) for edge, force in measurement.reactions.items() for axis, R in force.items()
        ]
        self.measured_reactions = np.array([R for _, _, R in listed])
        self._e = np.zeros((len(listed), model.size))
        for e, (name, axis, _) in zip(self._e, listed, strict=True):
            for edge in model.space.surface.edge_names(name):
                if (weights := model.restraints.reaction_weights(edge, "xyz".index(axis))) is None:
                    raise InputError(
                        f"{measurement.name} has a reaction along {axis} on the edge {edge}, but no rigid "
                        f"support holds {axis} there. Add that support, or remove the reaction."
                    )
                e += weights

    def solve(self, x: np.ndarray, tolerance: float, guess: np.ndarray | None, below: "Level | None") -> None:
        """Find the equilibrium for the model's present material, that of `x`.

        Args:
            x: The design.
            tolerance: The displacement's relative error.
            guess: A displacement from another mesh.
            below: A level of the same model that has been solved for `x`.

        Raises:
            ConvergenceError: There is none. The last equilibrium is kept as a start for the next trial.
        """
        state, load_factor, self._linearized = self.state, self.measurement.load_factor, None
        step = None if self._x is None or self._W is None else self._W @ (x - self._x)
        if self._x is not None:
            guess = state.u if step is None else state.u + step
        if guess is None or not state.correct(
            guess, load_factor, tolerance, step=step, rough=self._x is None
        ):
            kept = state.u, state.load_factor, state.is_settled
            self.path.restart()
            if below is not None and 0 < below.state.load_factor * load_factor <= load_factor**2:
                state.u, state.load_factor, state.is_settled = below.state.u, below.state.load_factor, True
            try:
                self.path.advance(load_factor, tolerance)
            except Exception:
                state.u, state.load_factor, state.is_settled = kept
                raise
        self._x = x

    def forget(self) -> None:
        """Drop what refers to the design vector."""
        self._x = self._W = None

    def evaluate(self, design: Design, jacobian: sparse.csr_array) -> tuple[float, np.ndarray]:
        """The value and the gradient, given ∂(nodal values)/∂x."""
        model, space, u, load_factor = self.model, self.model.space, self.state.u, self.state.load_factor
        if self._linearized is not u:
            self._force, self._eK = self._tangent.assemble(u, load_factor, self._e)
            self._S = (
                sparse.hstack(model.sensitivities(u, load_factor, design.fields), format="csr") @ jacobian
            )
        self._linearized, force = u, self._force
        value, slope = self.misfit.evaluate(space.layout.with_ghosts(u))
        self.excess = excess = total(model.comm, self._e @ force) - self.measured_reactions
        value = self.scales[0] * value + 0.5 * self.scales[1] * excess @ excess

        pull = self.scales[1] * excess
        adjoint = self._tangent.solve(
            self.scales[0] * space.layout.summed(slope) + pull @ self._eK, 1e-6, True
        )
        adjoint[model.restraints.fixed] = 0.0
        # The last term takes out the first-order error of an equilibrium that was solved loosely.
        return (value if model.comm.rank == 0 else 0.0) - adjoint @ force, (
            pull @ self._e - adjoint
        ) @ self._S

    def hessian(self, renew: bool) -> np.ndarray:
        """The Gauss-Newton Hessian. W is kept: as a predictor, and for the next call unless `renew`."""
        if self._W is None or renew:
            self._W = self._response(self._S)
            self._reaction_slopes = self._e @ self._S + self._eK @ self._W
        W, reactions = self._W, self._reaction_slopes
        H = np.empty((W.shape[1],) * 2)
        for start in range(0, len(H), _COLUMNS):
            H[:, start : start + _COLUMNS] = W.T @ self.misfit_times(W[:, start : start + _COLUMNS])
        return H + self.scales[1] * reactions.T @ total(self.model.comm, reactions)

    def hessian_times(self, V: np.ndarray) -> np.ndarray:
        """The Gauss-Newton Hessian times V (variables, k), by a forward and an adjoint solve a column."""
        product = np.empty(V.shape)
        for start in range(0, V.shape[1], _COLUMNS):
            forces = self._S @ V[:, start : start + _COLUMNS]
            W = self._response(forces)
            pull = self.scales[1] * total(self.model.comm, self._e @ forces + self._eK @ W)
            adjoint = self._tangent.solve_many(self.misfit_times(W) + self._eK.T @ pull, transpose=True)
            adjoint[self.model.restraints.fixed] = 0.0
            product[:, start : start + _COLUMNS] = self._S.T @ (self._e.T @ pull - adjoint)
        return product

    @property
    def has_slopes(self) -> bool:
        return self._W is not None

    def force_after(self, step: np.ndarray) -> np.ndarray:
        """The force in the state that W predicts for a design step, which the model must have taken."""
        return (
            self.model.assemble(self.state.u + self._W @ step, self.state.load_factor)
            if step.any()
            else self._force
        )

    def residuals_after(self, step: np.ndarray) -> np.ndarray:
        """The residuals after a design step, to first order."""
        du = self._response(self._S @ step[:, None])[:, 0] if self._W is None else self._W @ step
        return self.misfit.residuals(self.model.space.layout.with_ghosts(du))

    def pull_of(self, force: np.ndarray) -> np.ndarray:
        """Jᵀ times the change of the residual when a `force` is added to the equilibrium equations."""
        du = self._response(force[:, None])
        reactions = total(self.model.comm, self._e @ force + self._eK @ du[:, 0])
        return self.misfit_times(du)[:, 0] @ self._W + self.scales[1] * reactions @ self._reaction_slopes

    def _response(self, forces: sparse.csr_array | np.ndarray) -> np.ndarray:
        """−K⁻¹ `forces`, with the fixed dofs at rest."""
        minus_free = np.full(self.model.size, -1.0)
        minus_free[self.model.restraints.fixed] = 0.0
        return self._tangent.solve_many(sparse.diags_array(minus_free) @ forces)

    def misfit_times(self, W: np.ndarray) -> np.ndarray:
        """G W, for displacements (owned dofs, k)."""
        space = self.model.space
        return self.scales[0] * space.layout.summed(
            self.misfit.hessian_times(space.layout.with_ghosts(np.ascontiguousarray(W)))
        )
