"""The data's part of the objective, on one analysis mesh:

f(x) = ‖U − U_measured‖² / (2 ‖U_measured‖²) + ‖R − R_measured‖² / (2 ‖R_measured‖²),

where U stacks the displacements, and R the reactions, of all measurements.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager

from mpi4py import MPI

import numpy as np

from dolfinx_klshell._errors import ConvergenceError, InputError
from dolfinx_klshell._parallel import total
from dolfinx_klshell.fem.assembly.model import Model
from dolfinx_klshell.fem.discretization.space import ShellSpace
from dolfinx_klshell.fem.solution import Solution
from dolfinx_klshell.geometry import Surface
from dolfinx_klshell.inverse.least_squares.load_case import Level
from dolfinx_klshell.inverse.least_squares.misfit import Misfit
from dolfinx_klshell.inverse.least_squares.problem import Setting

EXACT = 1e-10  # the forward tolerance of results
_LARGEST_W = 1e8  # numbers on a rank, over all its levels


class Fit:
    """All levels on given meshes. Construction and all methods are collective; results are on every rank.

    Args:
        setting: The identification.
        surfaces: Each experiment's refined surface.
        previous: A fit on other meshes whose displacements are the first guess.

    Attributes:
        levels: This group's levels, by job.
        x: The design that was last evaluated with success.
        data_norm: ‖U_measured‖², with the weights in use.
        failure: Why the last evaluation failed, if it did.
    """

    def __init__(self, setting: Setting, surfaces: Sequence[Surface], previous: "Fit | None" = None) -> None:
        self.setting, self.groups, self.surfaces = setting, setting.groups, surfaces
        self.levels: dict[int, Level] = {}
        self._models: dict[int, Model] = {}
        self._guesses: dict[int, np.ndarray] = {}
        self.x: np.ndarray | None = None
        self.failure: str | None = None
        self._is_current, self._tolerance = False, np.inf
        self._value, self._gradient = np.inf, np.empty(0)
        with self.groups.working():
            for number in sorted(
                self.groups.mine, key=lambda n: abs(setting.jobs[n].measurement.load_factor)
            ):
                self.levels[number] = level = self._new_level(number)
                if previous is not None and previous.x is not None:
                    old = previous.levels[number]
                    self._guesses[number] = level.model.space.layout.transferred(
                        old.model.space.layout, old.state.u
                    )
        self._rescale()

    def _new_level(self, number: int) -> Level:
        job = self.setting.jobs[number]
        k, experiment = job.experiment, self.setting.experiments[job.experiment]
        problem = experiment.problem
        if k not in self._models:
            same = self.groups.count == 1 and self.surfaces[k] is problem.space.surface
            space = problem.space if same else ShellSpace(self.groups.comm, self.surfaces[k])
            self._models[k] = Model(space, self.setting.materials[k], problem.supports, problem.loads)
        misfit = Misfit(self._models[k].space, job.cloud, experiment.rigid_motion == "remove")
        return Level(self._models[k], problem._solver, job.measurement, misfit)

    def _rescale(self) -> None:
        own = [
            (level.misfit.data_norm, np.sum(level.measured_reactions**2)) for level in self.levels.values()
        ]
        self.data_norm, reaction_norm = self.groups.sum(self.groups.once(np.sum(own, axis=0)))
        if self.data_norm == 0:
            raise InputError(
                "All measured displacements, or all their weights, are zero. Is the file of a loaded stage?"
            )
        if reaction_norm == 0 and any(job.measurement.reactions for job in self.setting.jobs):
            raise InputError("All measured reactions are zero, which gives them no scale. Leave them out.")
        for level in self.levels.values():
            level.scales = 1 / self.data_norm, 1 / (reaction_norm or 1.0)

    def reweigh(self, factors: Mapping[int, np.ndarray]) -> None:
        """Multiply the measurements' own weights by `factors`, given by job."""
        for number, level in self.levels.items():
            level.misfit.reweigh(factors[number])
        self._rescale()
        self._is_current = False

    def forget(self) -> None:
        """Drop what refers to the design vector, whose meaning has changed. The states stay as guesses."""
        for number, level in self.levels.items():
            self._guesses[number] = level.state.u
            level.forget()
        self.x, self._is_current = None, False

    def evaluate(self, x: np.ndarray, tolerance: float = EXACT) -> tuple[float, np.ndarray]:
        """f and its gradient; f is infinite where a forward solve fails."""
        solved = self.failure is None and self.x is not None and np.array_equal(x, self.x)
        solved = solved and self._tolerance <= 1000 * tolerance  # not worth solving again
        if solved and self._is_current:
            return self._value, self._gradient
        design, x = self.setting.design, x.copy()
        design.apply(x)
        result, failure = np.zeros(1 + len(x)), None
        with self.groups.working():
            try:
                if not solved:
                    self._solve(x, tolerance)
                jacobian = design.jacobian(x)
                for level in self.levels.values():
                    result += np.r_[level.evaluate(design, jacobian)]
            except ConvergenceError as error:
                failure = str(error)
        result = self.groups.sum(result)
        failures = [text for text in self.groups.world.allgather(failure) if text]
        if failures or not np.isfinite(result).all():
            self.failure = failures[0] if failures else "The tangent is singular at the equilibrium."
            return np.inf, np.zeros_like(x)
        self._tolerance = self._tolerance if solved else tolerance
        self.x, self.failure, self._is_current = x, None, True
        self._value, self._gradient = float(result[0]), result[1:]
        return self._value, self._gradient

    def require(self, x: np.ndarray, tolerance: float = EXACT) -> tuple[float, np.ndarray]:
        """As `evaluate`, but a failure raises `ConvergenceError`."""
        result = self.evaluate(x, tolerance)
        if self.failure:
            raise ConvergenceError(f"The shell cannot be solved with these material values. {self.failure}")
        return result

    def _solve(self, x: np.ndarray, tolerance: float) -> None:
        for model in self._models.values():
            model.update_material()
        solved: dict[Model, Level] = {}
        for number, level in self.levels.items():
            level.solve(x, tolerance, self._guesses.pop(number, None), solved.get(level.model))
            solved[level.model] = level

    def hessian(self, renew: bool = True) -> np.ndarray:
        """The Gauss-Newton Hessian at `x`; unless `renew`, from the sensitivities of the last one."""
        size = self.setting.design.size
        if (
            total(self.groups.world, size * sum(lv.model.size for lv in self.levels.values()), MPI.MAX)
            > _LARGEST_W
        ):
            H = self.hessian_times(np.eye(size))
        else:
            H = self._sum(lambda level: level.hessian(renew))
        return (H + H.T) / 2

    def hessian_times(self, V: np.ndarray) -> np.ndarray:
        """The Gauss-Newton Hessian at `x`, times V (variables, k)."""
        return self._sum(lambda level: level.hessian_times(V))

    def hessian_of_errors(self, variance: float) -> np.ndarray:
        """`hessian`, with each weight multiplied by its value's squared weighted residual over `variance`."""
        misfits = {level: level.misfit for level in self.levels.values()}
        try:
            for level, misfit in misfits.items():
                level.misfit = misfit.scaled(
                    misfit.weights * misfit.residuals() ** 2 / (variance * self.data_norm)
                )
            return self.hessian(renew=False)
        finally:
            for level, misfit in misfits.items():
                level.misfit = misfit

    def pull_of_curving(self, step: np.ndarray) -> np.ndarray | None:
        """Jᵀ r″, for the residual's second derivative r″ along a step; None without stored sensitivities."""
        design, x = self.setting.design, self.x
        if (
            x is None
            or not step.any()
            or not self.groups.world.allreduce(all(lv.has_slopes for lv in self.levels.values()), MPI.LAND)
        ):
            return None
        h = min(1.0, 0.01 / abs(step).max())
        probe = h * step * (h * abs(step) <= np.minimum(x - design.lower, design.upper - x))
        differences = dict.fromkeys(self.levels.values(), np.zeros(()))
        with self.groups.working():
            for sign, factor in (1, 1), (-1, 1), (0, -2):
                design.apply(x + sign * probe)
                for model in self._models.values():
                    model.update_material()
                for level in differences:
                    differences[level] = differences[level] + factor / h**2 * level.force_after(sign * probe)
        pull = self._sum(lambda level: level.pull_of(differences[level]))
        return pull if np.isfinite(pull).all() else None

    def _sum(self, part: Callable[[Level], np.ndarray]) -> np.ndarray:
        with self.groups.working():
            local = sum(map(part, self.levels.values()), np.zeros(()))
        return self.groups.sum(local)

    @contextmanager
    def refined(self, x: np.ndarray) -> Iterator["Fit"]:
        """The same fit, without its weights, on meshes with halved elements, evaluated at `x`."""
        finer = Fit(self.setting, [surface.subdivided() for surface in self.surfaces], self)
        try:
            finer.require(x)
            yield finer
        finally:
            finer.destroy()

    @property
    def factorizations(self) -> int:
        return int(
            self.groups.sum(self.groups.once(sum(model.factorizations for model in self._models.values())))
        )

    @property
    def reaction_misfit(self) -> float:
        """‖R − R_measured‖ / ‖R_measured‖ at `x`; 0 without reactions."""
        own = sum(level.scales[1] * level.excess @ level.excess for level in self.levels.values())
        return float(np.sqrt(self.groups.sum(self.groups.once(own))))

    def solutions(self) -> list[Solution]:
        """The state of each job, on the user's own spaces; these must have this fit's meshes."""

        def numbers(job: int) -> dict:
            solution = Solution._of(self.levels[job].state)
            return {name: getattr(solution, name) for name in ("load_factor", "reactions", "_control")}

        setting = self.setting
        return [
            Solution(
                space=setting.experiments[job.experiment].problem.space,
                _material=setting.materials[job.experiment].frozen(),
                **values,
            )
            for job, values in zip(setting.jobs, self.groups.collect(numbers), strict=True)
        ]

    def destroy(self) -> None:
        for level in self.levels.values():
            level.path.destroy()
