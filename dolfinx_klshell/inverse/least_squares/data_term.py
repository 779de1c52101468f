"""The data's part of the objective, on one analysis mesh. With U all displacements and R all reactions,

    f(x) = ‖U − U_measured‖² / (2 ‖U_measured‖²) + ‖R − R_measured‖² / (2 ‖R_measured‖²).

A noise model changes the weights in these norms, and adds nuisance variables θ, over which f is minimized.
*Joint* vectors and matrices have the design variables first, and then θ.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager

from mpi4py import MPI

import numpy as np
from scipy import linalg, sparse

from dolfinx_klshell._errors import ConvergenceError, InputError
from dolfinx_klshell._parallel import total
from dolfinx_klshell.fem.assembly.model import Model
from dolfinx_klshell.fem.discretization.space import ShellSpace
from dolfinx_klshell.geometry import Surface
from dolfinx_klshell.inverse.least_squares.load_case import LoadCase
from dolfinx_klshell.inverse.least_squares.loaded_reference import LoadedReference
from dolfinx_klshell.inverse.least_squares.misfit import Misfit
from dolfinx_klshell.inverse.least_squares.nuisance import Nuisance
from dolfinx_klshell.inverse.least_squares.problem import InverseProblem
from dolfinx_klshell.inverse.least_squares.scan_misfit import ScanMisfit

EXACT = 1e-10  # the forward tolerance of results
_LARGEST_JACOBIAN = 1e8  # numbers on a rank, over all its load cases
_PROBE = 0.01  # a change of the design, for a second difference
_COLUMNS = 128  # of a Jacobian at a time


class DataTerm:
    """All load cases on given meshes. Construction and all methods are collective; every rank gets results.

    Args:
        problem: The identification.
        surfaces: Each experiment's refined surface.
        previous: A data term on other meshes whose displacements are the first guess.

    Attributes:
        cases: This group's load cases, by job.
        references: This group's loaded reference surfaces, by experiment.
        x: The design that was last evaluated with success.
        misfit: f there, without the prior of θ.
        data_norm: ‖U_measured‖², with the weights in use.
        precision: The prior's weight on each θ².
        failure: Why the last evaluation failed, if it did.
    """

    def __init__(
        self, problem: InverseProblem, surfaces: Sequence[Surface], previous: "DataTerm | None" = None
    ) -> None:
        self.problem, self.groups, self.surfaces = problem, problem.groups, surfaces
        self.cases: dict[int, LoadCase] = {}
        self.models: dict[int, Model] = {}
        self.references: dict[int, LoadedReference] = {}
        self.x: np.ndarray | None = None
        self.failure: str | None = None
        self.nuisance, self.precision = Nuisance(), np.empty(0)
        self._is_current, self._tolerance, self._force_weight = False, np.inf, 1.0
        self._gram: np.ndarray | None = None
        self._value, self.misfit, self._gradient = np.inf, np.inf, np.empty(0)
        with self.groups.working():
            for job in sorted(self.groups.mine, key=lambda n: abs(problem.load_change(n))):
                self.cases[job] = case = self._new_case(job)
                if previous is not None and previous.x is not None:
                    old = previous.cases[job]
                    case.guess = case.model.space.layout.transferred(old.model.space.layout, old.state.u)
            if previous is not None and previous.x is not None:
                for k, reference in self.references.items():
                    reference.follow(previous.references[k])
        self._rescale()

    def _new_case(self, number: int) -> LoadCase:
        job = self.problem.jobs[number]
        k, experiment = job.experiment, self.problem.experiments[job.experiment]
        shell = experiment.problem
        if k not in self.models:
            same = self.groups.count == 1 and self.surfaces[k] is shell.space.surface
            space = shell.space if same else ShellSpace(self.groups.comm, self.surfaces[k])
            carried = shell.reference_load_factor
            self.models[k] = Model(space, self.problem.materials[k], shell.supports, shell.loads, carried)
            if carried:
                self.references[k] = LoadedReference(self.models[k], shell._solver)
        kind = Misfit if job.measurement.tracked else ScanMisfit
        misfit = kind(self.models[k].space, job.cloud, experiment.rigid_motion == "remove")
        return LoadCase(self.models[k], shell._solver, job.measurement, misfit, self.references.get(k))

    def _rescale(self) -> None:
        own = [(case.misfit.data_norm, np.sum(case.measured_reactions**2)) for case in self.cases.values()]
        self.data_norm, self.reaction_norm = self.groups.sum(self.groups.once(np.sum(own, axis=0)))
        if self.data_norm == 0:
            raise InputError(
                "All measured displacements, or all their weights, are zero. Is the file of a loaded stage?"
                + " A scan shows no motion within the surface." * self.problem.has_scans
            )
        if self.reaction_norm == 0 and any(job.measurement.reactions for job in self.problem.jobs):
            raise InputError("All measured reactions are zero, which gives them no scale. Leave them out.")
        for case in self.cases.values():
            case.scales = 1 / self.data_norm, self._force_weight / (self.reaction_norm or 1.0)
        self._is_current, self._gram = False, None

    def weigh_points(self, factors: Mapping[int, np.ndarray]) -> None:
        """Multiply the measurements' own weights by `factors`, given by job."""
        for job, case in self.cases.items():
            case.misfit.reweigh(factors[job])
        self._rescale()

    def weigh_reactions(self, factor: float) -> None:
        """Multiply the reactions' part of f by `factor`."""
        self._force_weight = factor
        self._rescale()

    def allow_for(self, nuisance: Nuisance, noise: float) -> None:
        """Minimize over these nuisance variables from now on, for residuals of the variance `noise`."""
        self._gram = self._gram if nuisance is self.nuisance else None
        self._is_current = self._is_current and nuisance.size == self.nuisance.size == 0
        self.nuisance, self.precision, self._factor = nuisance, nuisance.precision(noise), None

    @property
    def _equilibria(self) -> list[LoadedReference | LoadCase]:
        return [*self.references.values(), *self.cases.values()]

    def forget(self) -> None:
        """Drop what refers to the design vector, whose meaning has changed."""
        for item in self._equilibria:
            item.forget()
        self.x, self._is_current = None, False

    def evaluate(
        self, x: np.ndarray, tolerance: float = EXACT, is_trial: bool = False
    ) -> tuple[float, np.ndarray]:
        """f and its gradient; f is infinite where a forward solve fails.

        Later solves start from this state, unless it `is_trial`; see `LoadCase.solve`.
        """
        is_solved = self.failure is None and self.x is not None and np.array_equal(x, self.x)
        if not (is_solved and self._tolerance <= 1000 * tolerance):  # else not worth solving again
            self.x, self._tolerance, self._is_current = x.copy(), tolerance, False
            self.failure = self._solve(self.x, tolerance, is_trial)
        if self.failure is None and not self._is_current:
            self._differentiate()
        if self.failure is not None:
            self.x = None
            return np.inf, np.zeros_like(x)
        if not is_trial:
            for item in self._equilibria:
                item.accept(x.copy())
        return self._value, self._gradient

    def require(self, x: np.ndarray, tolerance: float = EXACT) -> tuple[float, np.ndarray]:
        """As `evaluate`, but a failure raises `ConvergenceError`."""
        result = self.evaluate(x, tolerance)
        if self.failure:
            raise ConvergenceError(f"The shell cannot be solved with these material values. {self.failure}")
        return result

    @property
    def is_sharp(self) -> bool:
        """Whether each loaded reference surface has its final form; see `Unloading`."""
        own = all(reference.unloading.is_sharp for reference in self.references.values())
        return self.groups.world.allreduce(own, MPI.LAND)

    def sharpen(self, x: np.ndarray) -> None:
        """Choose those forms for the design `x`, unless that is done. It changes f a little.

        Raises:
            InputError: A surface cannot carry its reference load.
        """
        if self.is_sharp:
            return
        with self.groups.working():
            self.set_material(x)
            for reference in self.references.values():
                reference.sharpen()
        self.x = None

    def set_material(self, x: np.ndarray) -> None:
        """Give the models the material of `x`. Collective on each group."""
        self.problem.design.apply(x)
        for model in self.models.values():
            model.update_material()

    def _solve(self, x: np.ndarray, tolerance: float, is_trial: bool) -> str | None:
        design, failure, solved = self.problem.design, None, dict[Model, LoadCase]()
        with self.groups.working():
            self.set_material(x)
            chain = design.jacobian(x)
            try:
                for reference in self.references.values():
                    reference.solve(x, tolerance, is_trial)
                    reference.linearize(design, chain)
                for case in self.cases.values():
                    case.solve(x, tolerance, solved.get(case.model), is_trial)
                    case.linearize(design, chain)
                    solved[case.model] = case
            except ConvergenceError as error:
                failure = str(error)
        return next(filter(None, self.groups.world.allgather(failure)), None)

    def _slope(self, job: int, case: LoadCase) -> tuple[float, np.ndarray]:
        return case.compare(case.observation, self.nuisance.change(job, self.nuisance.values))

    def _fit_nuisance(self) -> None:
        # One Newton step finds θ, unless a finite rigid motion is fitted beside it.
        nuisance = self.nuisance
        self._gram = None if self.problem.has_scans else self._gram  # it turns with the normals
        for _ in range((3 if self.problem.rigid_freedoms else 1) if nuisance.size else 0):
            gradient = self._sum(lambda job, case: nuisance.gradient(job, self._slope(job, case)[1]))
            nuisance.values = nuisance.values - self._solve_nuisance(
                gradient + self.precision * nuisance.values
            )

    def compare(self) -> float:
        """f at `x` after a change of the noise model, with new residuals, but without the gradient's cost."""
        self._fit_nuisance()
        misfit = self._sum(lambda job, case: np.array(self._slope(job, case)[0]))
        return float(misfit + 0.5 * self.precision @ self.nuisance.values**2)

    def _differentiate(self) -> None:
        def part(job: int, case: LoadCase) -> np.ndarray:
            value, slope = self._slope(job, case)
            error, gradient = case.gradient(slope)
            return np.r_[value - error, gradient]

        self._fit_nuisance()
        result = self._sum(part)
        self.misfit, self._gradient, self._is_current = float(result[0]), result[1:], True
        self._value = self.misfit + 0.5 * float(self.precision @ self.nuisance.values**2)
        if not np.isfinite(result).all():
            self.failure = "The tangent is singular at the equilibrium."

    def _nuisance_gram(self) -> np.ndarray:
        """The Hessian's block of θ, without their prior."""

        def part(job: int, case: LoadCase) -> np.ndarray:
            columns, modes = self.nuisance.modes(job, len(case.observation))
            gram = np.zeros((self.nuisance.size,) * 2)
            for some in _chunks(len(columns)):
                gram[np.ix_(columns, columns[some])] = modes.T @ case.weigh(modes[:, some])
            return gram

        if self._gram is None:
            self._gram, self._factor = self._sum(part), None
        return self._gram

    def _solve_nuisance(self, b: np.ndarray) -> np.ndarray:
        gram = self._nuisance_gram()
        if self._factor is None:
            self._factor = linalg.cho_factor(gram + np.diag(self.precision + 1e-12 * gram.diagonal()))
        return linalg.cho_solve(self._factor, b, check_finite=False)

    @property
    def joint_gradient(self) -> np.ndarray:
        """That of `misfit`. Not collective."""
        return np.r_[self._gradient, -self.precision * self.nuisance.values]

    def hessian_times(self, V: np.ndarray) -> np.ndarray:
        """The Gauss-Newton Hessian of f at `x`, times V (variables, k)."""
        product = np.empty(V.shape)
        for some in _chunks(V.shape[1]):
            with self.groups.working():
                changes = {job: case.tangent_linear(V[:, some]) for job, case in self.cases.items()}
            product[:, some] = self._pull(changes)
        return product

    def _pull(self, changes: Mapping[int, np.ndarray]) -> np.ndarray:
        """The gradient's changes, if the observations change by so much at the same design."""
        nuisance = self.nuisance
        if nuisance.size:
            theta = self._solve_nuisance(
                self._sum(lambda job, case: nuisance.gradient(job, case.weigh(changes[job])))
            )
            changes = {job: change - nuisance.change(job, theta) for job, change in changes.items()}
        return self._sum(lambda job, case: case.adjoint(case.weigh(changes[job])))

    def pull_of_curving(self, step: np.ndarray) -> np.ndarray:
        """Jᵀ r″, for the residuals' second derivative r″ along a step from `x`."""
        design, x = self.problem.design, self.x
        assert x is not None
        h = _PROBE / max(float(abs(step).max()), _PROBE)
        probe = h * step * (h * abs(step) <= np.minimum(x - design.lower, design.upper - x))
        with self.groups.working():
            moves = {
                job: case.tangent_linear(probe[:, None])[: case.model.size]
                for job, case in self.cases.items()
            }
            forces = dict.fromkeys(self.cases, np.zeros(()))
            for sign, factor in (1, 1), (-1, 1), (0, -2):
                self.set_material(x + sign * probe)
                for job, case in self.cases.items():
                    force = case.model.assemble(
                        case.state.u + sign * moves[job][:, 0], case.state.load_factor
                    )
                    forces[job] = forces[job] + factor / h**2 * force
            changes = {job: case.respond(forces[job][:, None]) for job, case in self.cases.items()}
        return self._pull(changes)[:, 0]

    def joint_hessian_times(self, V: np.ndarray) -> np.ndarray:
        """The joint Gauss-Newton Hessian of `misfit`, times V (joint, k)."""

        def part(job: int, case: LoadCase) -> np.ndarray:
            product = np.empty(V.shape)
            for some in _chunks(V.shape[1]):
                slopes = case.weigh(self._change(job, case, V[:, some]))
                product[:, some] = np.vstack([case.adjoint(slopes), self.nuisance.gradient(job, slopes)])
            return product

        return self._sum(part)

    def _change(self, job: int, case: LoadCase, V: np.ndarray) -> np.ndarray:
        size = self.problem.design.size
        return case.tangent_linear(V[:size]) + self.nuisance.change(job, V[size:])

    def joint_hessian(self, renew: bool = True) -> np.ndarray:
        """That Hessian as a matrix; unless `renew`, from the Jacobians of the last one."""
        size, joint = self.problem.design.size, self.problem.design.size + self.nuisance.size
        stored = size * sum(case.model.size for case in self.cases.values())
        if total(self.groups.world, stored, MPI.MAX) > _LARGEST_JACOBIAN:
            H = self.joint_hessian_times(np.eye(joint))
            return (H + H.T) / 2

        def part(job: int, case: LoadCase) -> np.ndarray:
            if renew or case.jacobian is None:
                case.jacobian = np.empty((len(case.observation), size), order="F")
                for some in _chunks(size):
                    case.jacobian[:, some] = case.tangent_linear(
                        sparse.eye_array(size, format="csc")[:, some]
                    )
            W, H = case.jacobian, np.zeros((joint, joint))
            for some in _chunks(size):  # the lower triangle
                slopes = case.weigh(W[:, some])
                H[some.start : size, some] = W[:, some.start :].T @ slopes
                H[size:, some] = self.nuisance.gradient(job, slopes)
            return H

        H = self._sum(part)
        if self.nuisance.size:
            H[size:, size:] = self._nuisance_gram()
        return np.tril(H) + np.tril(H, -1).T

    def hessian_of_errors(self, variance: float) -> np.ndarray:
        """`joint_hessian`, with each weight multiplied by its squared weighted residual over `variance`."""
        misfits, kept = {case: case.misfit for case in self.cases.values()}, self._gram
        try:
            for case, misfit in misfits.items():
                squares = misfit.weights * misfit.residuals() ** 2
                case.misfit, self._gram = misfit.scaled(squares / (variance * self.data_norm)), None
            return self.joint_hessian(renew=False)
        finally:
            self._gram = kept
            for case, misfit in misfits.items():
                case.misfit = misfit

    def residuals(self, step: np.ndarray | None = None) -> dict[int, np.ndarray]:
        """Those of this group's jobs, less what θ explains; with a joint `step`, after it, to first order."""
        size, result = self.problem.design.size, {}
        with self.groups.working():
            for job, case in self.cases.items():
                if step is None:
                    result[job] = case.residuals()
                elif case.jacobian is None:
                    result[job] = case.residuals(self._change(job, case, step[:, None])[:, 0])
                else:
                    change = case.jacobian @ step[:size] + self.nuisance.change(job, step[size:])
                    result[job] = case.residuals(change)
        return result

    def _sum(self, part: Callable[[int, LoadCase], np.ndarray]) -> np.ndarray:
        with self.groups.working():
            local = sum((part(job, case) for job, case in self.cases.items()), np.zeros(()))
        return self.groups.sum(local)

    @contextmanager
    def refined(self, x: np.ndarray) -> Iterator["DataTerm"]:
        """The plain data term on meshes with halved elements, evaluated at `x`."""
        finer = DataTerm(self.problem, [surface.subdivided() for surface in self.surfaces], self)
        try:
            finer.require(x)
            yield finer
        finally:
            finer.destroy()

    @property
    def factorizations(self) -> int:
        own = sum(model.factorizations for model in self.models.values())
        return int(self.groups.sum(self.groups.once(own)))

    def destroy(self) -> None:
        for case in self.cases.values():
            case.destroy()
        for reference in self.references.values():
            reference.unloading.destroy()


def _chunks(count: int) -> Iterator[slice]:
    return (slice(start, min(start + _COLUMNS, count)) for start in range(0, count, _COLUMNS))
