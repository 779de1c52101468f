"""The course of an identification: coarse to fine, and on each mesh, weights and design in turn."""

import functools
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from dolfinx_klshell._errors import ConvergenceError
from dolfinx_klshell._log import log
from dolfinx_klshell.inverse.least_squares.data_term import DataTerm
from dolfinx_klshell.inverse.least_squares.hessian import GaussNewton
from dolfinx_klshell.inverse.least_squares.problem import InverseProblem
from dolfinx_klshell.inverse.noise.weights import without_gross_errors
from dolfinx_klshell.inverse.optimization import start
from dolfinx_klshell.inverse.optimization.checkpoint import Checkpoint, Progress
from dolfinx_klshell.inverse.optimization.schedule import Grids, count_elements, plan, thinned
from dolfinx_klshell.inverse.optimization.tao import LOOSE, Goal, Minimization
from dolfinx_klshell.inverse.optimization.tuning import Estimates, Tuning
from dolfinx_klshell.inverse.regularization.priors import Priors
from dolfinx_klshell.inverse.result import Iteration
from dolfinx_klshell.inverse.uncertainty import in_vivo

_COARSE_TOLERANCE = 0.03  # a coarse mesh's optimum is no nearer than that to the next one's
_BLUNT = 0.15  # the tolerance of a material that only has to tell a slack sheet from a dome
_NEARBY = 0.3  # after so short a step, the residuals are mostly noise
_SETTLED_STEP = 2e-3  # new weights that move the design less are final
_COARSE_ITERATIONS, _ROUND_ITERATIONS = 15, 6
_COARSE_ROUNDS, _ROUNDS = 3, 5
# Ways in standard deviations, as the root mean square over the variables:
_NEGLIGIBLE = 0.01  # the rest of the last minimization
_ROUGHLY = 0.1  # the rest of an earlier one
_SETTLED = 0.2  # what new weights may change, for them to be final
_LEAST_WAY = 0.03  # over all variables together


@dataclass(frozen=True)
class Controls:
    """The arguments of `identify` that steer TAO. `deadline` is a value of `time.perf_counter`."""

    tolerance: float
    max_iterations: int
    deadline: float
    callback: Callable[[Iteration, PETSc.TAO], None] | None
    petsc_options: Mapping[str, Any]
    petsc_options_prefix: str


class Run:
    """Construction and all methods are collective.

    Attributes:
        data: The data term on the last mesh that was used.
        priors: Those of the last minimization.
        estimates: Their noise model.
        hessian: The data term's last Hessian.
        is_stopped: Whether the time has run out, or the callback has ended the run.
    """

    priors: Priors
    estimates: Estimates

    def __init__(
        self,
        problem: InverseProblem,
        tuning: Tuning,
        controls: Controls,
        progress: Progress,
        checkpoint: Checkpoint | None,
    ) -> None:
        self.problem, self.tuning, self.progress = problem, tuning, progress
        self._controls, self._checkpoint = controls, checkpoint
        self._data: DataTerm | None = None
        self.hessian: GaussNewton | None = None
        self.is_stopped, self._stride, self.value = False, 1, np.inf
        self._grids: Grids = [block.field.grid if block.is_field else None for block in problem.design.blocks]
        self._stages = plan(problem, self._grids)
        if progress.stage is None:
            self._find_stage()
        elif progress.start is not None and progress.knots is None:
            self._thin(self._stages[progress.stage].stride)

    @property
    def data(self) -> DataTerm:
        assert self._data is not None
        return self._data

    def _find_stage(self) -> None:
        """Go on from a design that may belong to thinned material meshes, on the full analysis mesh."""
        progress = self.progress
        progress.stage = len(self._stages) - 1
        for stride in range(1, 1000) if progress.knots is None else ():
            if len(self._thin(stride)) == len(progress.x):
                break

    def _thin(self, stride: int) -> np.ndarray:
        """Interpolate the fields on every `stride`th line of their meshes."""
        if stride != self._stride:
            self._stride = stride
            return self._regrid(thinned(self._grids, stride))
        return self.problem.design.current()

    def _regrid(self, grids: Grids) -> np.ndarray:
        if self._data is not None:
            self._data.forget()
        self.hessian = None
        return self.problem.regrid(grids)

    def regrid(self, grids: Grids) -> np.ndarray:
        """Interpolate the fields on other meshes, which are the full-size ones from now on."""
        self._grids, self._stride = grids, 1
        return self._regrid(grids)

    def to_optimum(self) -> bool:
        """Go through the remaining stages, and say whether the last one's optimum was reached."""
        progress, last = self.progress, len(self._stages) - 1
        while (stage := progress.stage or 0) < last and not self.is_stopped:
            try:
                self._enter(stage)
                self._rounds(is_last=False)
            except ConvergenceError:
                log.info("The coarse mesh has no equilibrium here; going on with a finer one.")
            if not self.is_stopped:
                progress.stage, progress.rounds = stage + 1, 0
        if (
            self.is_stopped and stage < last
        ):  # the checkpoint stays as it is, and the result needs the full-size meshes
            self._checkpoint, progress.estimates = None, self.estimates
            progress.start, progress.rounds = progress.x, 0
        self._enter(last)
        return self._rounds(is_last=True)

    def _enter(self, number: int) -> None:
        """Move to a stage, and find an equilibrium on it."""
        progress, stage, design = self.progress, self._stages[number], self.problem.design
        if stage.stride != self._stride:
            design.apply(progress.x)
            progress.x = self._thin(stage.stride)
        if progress.start is not None and (
            (progress.rounds == 0 and self._data is not None) or len(progress.start) != len(progress.x)
        ):
            progress.start = progress.x
        if self._data is None or self._data.surfaces is not stage.surfaces:
            previous, self._data = self._data, DataTerm(self.problem, stage.surfaces, self._data)
            if previous is not None:
                previous.destroy()
        failure = None
        for x in self._starts():
            try:
                self.data.require(x, LOOSE)
            except ConvergenceError as error:
                failure = failure or error
                continue
            if progress.start is None or failure:
                start.require_a_force(self.data, x)
                in_vivo.check_order(self.data)
                progress.x = progress.start = x
            return
        assert failure is not None
        raise failure

    def _starts(self) -> Iterator[np.ndarray]:
        """The design to go on from, and then others, for as long as there is no equilibrium."""
        progress, design, data = self.progress, self.problem.design, self.data
        x = progress.x if progress.start is None else progress.start
        if progress.start is None and self._controls.max_iterations:
            if self.tuning.is_robust:
                data.weigh_points(without_gross_errors(data))
            yield (scaled := start.from_data(data, x))
            if not np.array_equal(scaled, x):
                yield x
        else:
            if data.x is None and all(case.guess is None for case in data.cases.values()):
                start.guess_states(data, x)
            yield x
        is_positive = np.concatenate([np.full(block.size, block.logarithmic) for block in design.blocks])
        room = is_positive * np.minimum(design.upper - x, 7.0)
        for part in (0.1, 0.5, 1.0) if room.any() and not progress.adaptations else ():
            log.info("There is no equilibrium; trying larger values, which are mostly stiffer.")
            yield x + part * room

    def _rounds(self, is_last: bool) -> bool:
        """Renew the weights and minimize, until new weights change little."""
        progress, most = self.progress, self._controls.max_iterations
        last_iteration = len(progress.history) + (most if is_last else np.inf)
        while True:
            minimization, is_final = self._begin_round(is_last)
            goal, enough = self._goal(is_last, is_final)
            converged = not self.is_stopped and minimization.solve(
                goal,
                int(min(enough, most, last_iteration - len(progress.history))),
                functools.partial(self._report, minimization),
            )
            self.hessian, self.value = minimization.matrix.stored, minimization.value
            self.is_stopped = self.is_stopped or minimization.is_stopped
            if self.is_stopped or (is_last and is_final) or len(progress.history) >= last_iteration:
                self._save()
                return converged and is_final
            is_near = progress.estimates.is_near or converged or minimization.step < _NEARBY
            progress.start, progress.rounds = progress.x, progress.rounds + 1
            progress.estimates = replace(self.estimates, is_near=is_near)
            if is_final:
                return converged

    def _begin_round(self, is_last: bool) -> tuple[Minimization, bool]:
        """The next minimization, and whether its weights are this stage's final ones."""
        progress, tuning, data = self.progress, self.tuning, self.data
        x, known = progress.start, progress.estimates
        assert x is not None
        if known.is_near or not self._controls.max_iterations:
            data.sharpen(x)
        self.estimates, self.priors = known, tuning.priors(data, known, self._stride > 1)
        if tuning.is_needed(data):
            is_new_mesh = progress.rounds <= (progress.stage == 0)  # the very first round estimates little
            self.estimates, self.priors, self.hessian = tuning.renew(
                data, x, known, self.priors, self.hessian, is_new_mesh
            )
        minimization = self._minimization(x)
        if not data.is_sharp:
            minimization = self._sharpened(minimization)
        stays = (
            minimization.deviations <= _SETTLED * np.sqrt(len(x)) or minimization.remaining <= _SETTLED_STEP
        )
        is_settled = (
            known.is_near
            and known.has_discrepancy == self.estimates.has_discrepancy
            and (stays or (progress.rounds == 0 and self.estimates.confirm(known)))
        )
        is_final = (
            is_settled
            or not tuning.is_needed(data)
            or progress.rounds + 1 >= (_ROUNDS if is_last else _COARSE_ROUNDS)
        )
        if is_final and not np.array_equal(progress.x, x):  # a resumed run
            minimization = self._minimization(progress.x)
        progress.x = minimization.x
        return minimization, is_final

    def _goal(self, is_last: bool, is_final: bool) -> tuple[Goal, int]:
        """A round's goal, and the most iterations that it is worth."""
        controls, scale = self._controls, np.sqrt(len(self.progress.x))
        if is_last and is_final:
            return Goal(
                controls.tolerance, max(_NEGLIGIBLE * scale, _LEAST_WAY), True
            ), controls.max_iterations
        tolerance = max(_SETTLED_STEP if is_last else _COARSE_TOLERANCE, controls.tolerance)
        return Goal(tolerance, _ROUGHLY * scale, False), _COARSE_ITERATIONS if is_final else _ROUND_ITERATIONS

    def _sharpened(self, minimization: Minimization) -> Minimization:
        """Go near the optimum, and choose each loaded reference's form there.

        That comes before any noise is estimated, for which the change of form would pass.
        """
        most = min(_ROUND_ITERATIONS, self._controls.max_iterations)
        minimization.solve(Goal(_BLUNT, 1.0, False), most, functools.partial(self._report, minimization))
        self.hessian, self.is_stopped = minimization.matrix.stored, self.is_stopped or minimization.is_stopped
        self.data.sharpen(minimization.x)
        return self._minimization(minimization.x)

    def _minimization(self, x: np.ndarray) -> Minimization:
        controls = self._controls
        return Minimization(
            self.data,
            self.priors,
            x,
            self.hessian,
            not self.progress.history,
            controls.petsc_options,
            controls.petsc_options_prefix,
        )

    def _save(self) -> None:
        if self._checkpoint is not None:
            self._checkpoint.save(self.progress)

    def _report(self, minimization: Minimization, tao: PETSc.TAO) -> None:
        progress, controls = self.progress, self._controls
        step = Iteration(count_elements(self.data.surfaces), minimization.value, minimization.step)
        progress.history.append(step)
        progress.x = minimization.x
        self._save()
        log.info(
            "iteration %3d  on %6d elements  objective %.6e  step %.1e",
            *(len(progress.history), step.elements, step.objective, step.step),
        )
        if controls.callback is not None:
            with self.problem.groups.working():
                controls.callback(step, tao)
        if self.problem.comm.allreduce(time.perf_counter() > controls.deadline, MPI.LOR):
            tao.setConvergedReason(PETSc.TAO.ConvergedReason.DIVERGED_USER)

    def destroy(self) -> None:
        if self._data is not None:
            self._data.destroy()
