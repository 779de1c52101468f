"""The shell at one measurement's load: what can be observed on it, and how that depends on the design.

An *observation* stacks this rank's own dofs of the displacement u and then all reactions R, which every rank
of the group holds. A *slope* is a derivative with respect to one; its reactions stand on the first rank
alone, so that the product of the two is a plain sum over the ranks.

Equilibrium F(u, x) = 0 gives δu = −K⁻¹ S δx on the free dofs, with S = ∂F/∂x. A reaction is R = e·F, so
δR = e·(S δx + K δu). `tangent_linear` applies that map, and `adjoint` its transpose. On a trimming curve,
springs add a part of their own to R. On a loaded reference surface, S δx includes the force of the
unloaded shape's change.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from dolfinx_klshell._errors import ConvergenceError, InputError
from dolfinx_klshell._parallel import total
from dolfinx_klshell.fem.assembly.model import Model
from dolfinx_klshell.fem.assembly.relief import Relief, Shift
from dolfinx_klshell.fem.solvers.grid_sequencing import Path, SolverOptions
from dolfinx_klshell.fem.supports import Motion, Support
from dolfinx_klshell.inverse.data.measurement import Measurement
from dolfinx_klshell.inverse.least_squares.loaded_reference import LoadedReference
from dolfinx_klshell.inverse.least_squares.misfit import Misfit
from dolfinx_klshell.inverse.least_squares.variables import Design

_ADJOINT_RTOL = 1e-6
_PREDICTOR_RTOL = 1e-2


class LoadCase:
    """Construction and all methods are collective on its group.

    Derivatives refer to the state of the last `linearize`. Those with respect to the design are this rank's
    share of a sum.

    Attributes:
        scales: The factors on the displacements' and on the reactions' squared misfit.
        guess: A displacement from which the next solve starts, from the data or from another mesh.
        observation: That of the last `linearize`.
        jacobian: ∂observation/∂x at some recent design, if a dense Hessian has left it.
    """

    def __init__(
        self,
        model: Model,
        solver: SolverOptions,
        measurement: Measurement,
        misfit: Misfit,
        reference: LoadedReference | None,
    ) -> None:
        self.model, self.solver, self.measurement, self.misfit = model, solver, measurement, misfit
        self.reference = reference
        self.path = Path(model, solver, None if reference is None else reference.unloading)
        self._relief = None if reference is None else Relief(model)
        self.state, self._tangent = self.path.state, self.path.state.tangent
        self.scales = 1.0, 1.0
        self.guess: np.ndarray | None = None
        self.jacobian: np.ndarray | None = None
        self._accepted: tuple[np.ndarray, np.ndarray] | None = None  # a design and its displacement
        listed = [
            (edge, axis, R) for edge, force in measurement.reactions.items() for axis, R in force.items()
        ]
        self.measured_reactions = np.array([R for _, _, R in listed])
        self.reaction_weights = np.zeros((len(listed), model.size))
        self._places = [
            (k, edge, axis)
            for k, (name, axis, _) in enumerate(listed)
            for edge in model.space.surface.edge_names(name)
        ]
        for k, edge, axis in self._places:
            if (weights := model.restraints.reaction_weights(edge, "xyz".index(axis))) is None:
                raise InputError(
                    f"{measurement.name} has a reaction along {axis} on the edge {edge}, but no rigid "
                    f"support holds {axis} there. Add that support, or remove the reaction."
                )
            self.reaction_weights[k] += weights
        self._tangent.watched, self._has_tangent = self.reaction_weights, False

    def solve(self, x: np.ndarray, tolerance: float, below: "LoadCase | None", is_trial: bool) -> None:
        """Find the equilibrium for the model's present material, that of `x`.

        Args:
            x: The design.
            tolerance: The displacement's relative error.
            below: A load case of the same model that has been solved for `x`.
            is_trial: Whether to give up if Newton's method does. Else the load is then stepped from zero,
                which is slow, and cannot get past a limit point.

        Raises:
            ConvergenceError: None was found.
        """
        state, load_factor, guess, step = self.state, self.measurement.load_factor, self.guess, None
        if self._accepted is not None:
            step = self._predicted(x - self._accepted[0])
            guess = self._accepted[1] + step
        if guess is not None and state.correct(guess, load_factor, tolerance, step=step, rough=step is None):
            self._has_tangent = state.has_final_tangent
            return
        if is_trial and self._accepted is not None:
            raise ConvergenceError("Newton's method fails from the last equilibrium.")
        self.path.restart()
        if below is not None and 0 < below.load_change * self.load_change <= self.load_change**2:
            state.u, state.load_factor, state.is_settled = below.state.u, below.state.load_factor, True
        self.path.advance(load_factor, tolerance)

    @property
    def load_change(self) -> float:
        """The load factor less that of the reference surface."""
        return self.measurement.load_factor - self.model.reference_load_factor

    @property
    def measured_edges(self) -> list[tuple[Support, list[str]]]:
        """The supports that follow the measurement, each with the names of its edges."""
        return [
            (item, self.model.space.surface.edge_names(item.edges))
            for item in self.model.supports
            if isinstance(item.displacement, Motion) and item.edges is not None
        ]

    def _predicted(self, change: np.ndarray) -> np.ndarray:
        """The displacement's linear change for one of the design."""
        size = self.model.size
        if self.jacobian is not None:
            return self.jacobian[:size] @ change
        if not change.any():
            return np.zeros(size)
        force = self._S @ change
        if self._relief is not None and self.reference is not None and self.reference.step is not None:
            force += self._relief.forces(self.reference.step)[:, 0]
        return -np.nan_to_num(self._tangent.solve(self._free(force), _PREDICTOR_RTOL))

    def accept(self, x: np.ndarray) -> None:
        """Start later solves from the present state, which is that of `x`."""
        self._accepted, self.guess = (x, self.state.u), None

    def forget(self) -> None:
        """Drop what refers to the design vector. The state stays as a guess."""
        if self._accepted is not None:
            self.guess = self._accepted[1]
        self._accepted = self.jacobian = None

    def linearize(self, design: Design, chain: sparse.csr_array) -> None:
        """Assemble K and S in the present state, given `chain` = ∂(nodal values)/∂x."""
        model, u, load_factor = self.model, self.state.u, self.state.load_factor
        self._force = (model if self._has_tangent else self._tangent).assemble(u, load_factor)
        self._eK, self._has_tangent = self._tangent.watched_rows, False
        self._S = sparse.hstack(model.sensitivities(u, load_factor, design.fields), format="csr") @ chain
        reactions, self._springs = self.reaction_weights @ self._force, np.zeros((len(self._eK), design.size))
        by_springs = np.zeros_like(self._eK)
        for k, edge, axis in self._places:
            force, by_u, by_nodes = model.restraints.spring_reaction(
                edge, "xyz".index(axis), u, load_factor, design.fields
            )
            reactions[k] += force
            by_springs[k] += by_u
            self._springs[k] += by_nodes @ chain
        self._eK = self._eK + by_springs
        if self._relief is not None:
            self._relief.assemble(u, load_factor, self.reaction_weights, by_springs)
        self.observation = np.r_[u, total(model.comm, reactions)]

    def compare(self, observation: np.ndarray, change: np.ndarray | float = 0.0) -> tuple[float, np.ndarray]:
        """This rank's share of the misfit of an observation plus a small `change`, and its slope."""
        layout, size, is_first = self.model.space.layout, self.model.size, self.model.comm.rank == 0
        change = np.zeros_like(observation) + change
        value, slope = self.misfit.evaluate(*(layout.with_ghosts(x[:size]) for x in (observation, change)))
        excess = observation[size:] + change[size:] - self.measured_reactions
        value = self.scales[0] * value + 0.5 * self.scales[1] * excess @ excess
        return is_first * value, np.r_[
            self.scales[0] * layout.summed(slope), is_first * self.scales[1] * excess
        ]

    def weigh(self, changes: np.ndarray) -> np.ndarray:
        """The misfit's second derivative times changes (observed, k) of the observation."""
        layout, size = self.model.space.layout, self.model.size
        local = self.misfit.hessian_times(layout.with_ghosts(np.ascontiguousarray(changes[:size])))
        return self._slopes(local, changes[size:])

    def weigh_difference(self, other: "LoadCase") -> np.ndarray:
        """`weigh` the change to the observation on another mesh.

        It is taken at the measured points: a transfer would lose what this mesh cannot resolve.
        """
        spaces = [case.model.space for case in (other, self)]
        nets = [case.model.space.layout.gathered(case.state.u) for case in (other, self)]

        def du(uv: np.ndarray) -> np.ndarray:
            new, old = (space.bezier.evaluate(net, uv) for space, net in zip(spaces, nets, strict=True))
            return new - old

        reactions = other.observation[other.model.size :] - self.observation[self.model.size :]
        return self._slopes(self.misfit.hessian_times_field(du), reactions[:, None])

    def _slopes(self, local: np.ndarray, reactions: np.ndarray) -> np.ndarray:
        """Slopes (observed, k), from this rank's share of the points' and from changes of the reactions."""
        size = self.model.size
        slopes = np.empty((size + len(reactions), reactions.shape[1]))
        np.multiply(self.model.space.layout.summed(local), self.scales[0], out=slopes[:size])
        slopes[size:] = (self.model.comm.rank == 0) * self.scales[1] * reactions
        return slopes

    def residuals(self, change: np.ndarray | None = None) -> np.ndarray:
        """Those of the points in the last `compare`, or after a small change of that observation."""
        layout = self.model.space.layout
        return self.misfit.residuals(
            None if change is None else layout.with_ghosts(change[: self.model.size])
        )

    def gradient(self, slope: np.ndarray) -> tuple[float, np.ndarray]:
        """The first-order error that a loose equilibrium leaves in the misfit, and the misfit's gradient."""
        size = self.model.size
        pull = total(self.model.comm, slope[size:])
        adjoint = self._free(self._tangent.solve(slope[:size] + pull @ self._eK, _ADJOINT_RTOL, True))
        return float(adjoint @ self._force), self._pulled(adjoint[:, None], pull[:, None])[:, 0]

    def tangent_linear(self, changes: np.ndarray | sparse.sparray) -> np.ndarray:
        """The observation's changes for changes (variables, k) of the design."""
        shift = None if self.reference is None else self.reference.shift(changes)
        response = self.respond(self._S @ changes, shift=shift)
        response[self.model.size :] += total(self.model.comm, self._springs @ changes)
        return response

    def adjoint(self, slopes: np.ndarray) -> np.ndarray:
        """The transpose of `tangent_linear`."""
        size = self.model.size
        pull = total(self.model.comm, slopes[size:])
        loads = slopes[:size] + self._eK.T @ pull if len(pull) else slopes[:size]
        adjoint = self._free(self._tangent.solve_many(loads, transpose=True))
        return self._pulled(adjoint, pull)

    def _pulled(self, adjoint: np.ndarray, pull: np.ndarray) -> np.ndarray:
        """The derivatives with respect to the design, from adjoint states and the reactions' slopes."""
        direct = (self._S.T @ self.reaction_weights.T + self._springs.T) @ pull - self._S.T @ adjoint
        if self.reference is None or self._relief is None:
            return direct
        loads = self.reaction_weights.T @ pull - adjoint
        return direct + self.reference.pulled(self._relief.transposed(loads, pull))

    def respond_to(self, forces: Callable[[np.ndarray, float], np.ndarray]) -> np.ndarray:
        """`respond` to a change of the model, whose forces are a function of displacement and load factor."""
        shift, model = None, self.model
        if self.reference is not None:
            shift = self.reference.unloading.response(
                forces(np.zeros(model.size), model.reference_load_factor)
            )
        return self.respond(forces(self.state.u, self.state.load_factor), shift=shift)

    def preload_mode(self) -> np.ndarray | float:
        """The observation's change, to first order, without the preload that measured reactions imply."""
        if self.reference is None or (preload := self.reference.unloading.preload) is None:
            return 0.0
        none, size = np.zeros((self.model.size, 1)), np.array([preload.size])
        return self.respond(none, shift=self.reference.unloading.response(none, size))

    def respond(
        self, forces: np.ndarray | sparse.sparray, moves: np.ndarray | None = None, shift: Shift | None = None
    ) -> np.ndarray:
        """The observation's changes if `forces` (owned dofs, k) are added to the equilibrium equations.

        The fixed dofs stay, or take their rows of `moves`. The state of rest stays, or changes by `shift`.
        """
        fixed, forces = (
            self.model.restraints.fixed,
            forces if isinstance(forces, np.ndarray) else forces.toarray(order="F"),
        )
        reactions = np.zeros((1, 1))
        if shift is not None and self._relief is not None:
            forces, reactions = forces + self._relief.forces(shift), self._relief.reactions(shift)
        loads = -forces
        loads[fixed] = 0.0 if moves is None else self._tangent.diagonal * moves[fixed]
        du = self._tangent.solve_many(loads)
        return np.vstack(
            [du, total(self.model.comm, reactions + self.reaction_weights @ forces + self._eK @ du)]
        )

    def destroy(self) -> None:
        self.path.destroy()
        if self._relief is not None:
            self._relief.destroy()

    def _free(self, vectors: np.ndarray) -> np.ndarray:
        vectors[self.model.restraints.fixed] = 0.0
        return vectors
