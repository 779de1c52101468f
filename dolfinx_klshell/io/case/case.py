"""A whole case, as objects of the API."""

import time
from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from dolfinx_klshell._errors import ConvergenceError
from dolfinx_klshell._log import log
from dolfinx_klshell.fem.discretization.space import ShellSpace
from dolfinx_klshell.fem.loads import Hydrostatic, Moment, PointForce, Pressure, SurfaceLoad, Traction
from dolfinx_klshell.fem.problem import ShellProblem
from dolfinx_klshell.fem.solution import Solution
from dolfinx_klshell.fem.supports import Clamped, Elastic, Pinned, Symmetry
from dolfinx_klshell.inverse.cross_validation import Validation, cross_validate
from dolfinx_klshell.inverse.data.measured_support import Measured
from dolfinx_klshell.inverse.data.measurement import Measurement, remarks
from dolfinx_klshell.inverse.experiment import Experiment
from dolfinx_klshell.inverse.identify import identify
from dolfinx_klshell.inverse.result import Identification
from dolfinx_klshell.io.case import schema
from dolfinx_klshell.io.case.flat import plane_supports
from dolfinx_klshell.io.case.lines import Key
from dolfinx_klshell.io.case.measurements import Entry
from dolfinx_klshell.io.case.parameters import Parameters
from dolfinx_klshell.io.case.source import Source
from dolfinx_klshell.io.case.surface import build_shape
from dolfinx_klshell.io.results.summary import Forward, Origin

_KINDS: dict[str, dict[str, Any]] = {
    "support": {"pinned": Pinned, "clamped": Clamped, "symmetry": Symmetry, "elastic": Elastic},
    "load": {
        "pressure": Pressure,
        "hydrostatic": Hydrostatic,
        "surface": SurfaceLoad,
        "traction": Traction,
        "moment": Moment,
        "point": PointForce,
    },
}

_CARRIED: dict[str, Key] = {"reference_load_factor": ("geometry", "reference_load_factor")}


class Case:
    """A case file, checked and built. Construction and all methods are collective.

    Attributes:
        entries: Each `[[measurement]]`.
        material: The table `[material]`, for which another may be given.
        problems: One for each experiment.
        unknowns: The unknown parameters, at their initial values.
        probes: Their chart coordinates (n, 2).
    """

    def __init__(
        self, path: Path, comm: MPI.Intracomm = MPI.COMM_WORLD, material: dict[str, Any] | None = None
    ) -> None:
        self._source = source = Source(path, comm)
        self._document = document = source.validate(
            schema.Document, source.data | ({"material": material} if material else {})
        )
        self.material: dict[str, Any] = material or source.data["material"]
        self._check_combinations()
        # A case without [[experiment]] is itself the one experiment.
        self._roots: list[Key] = [("experiment", k) for k in range(len(document.experiment))] or [()]
        self._entries = [
            [Entry(source, table, key) for key, table in self._tables("measurement", root)]
            for root in self._roots
        ]
        for group in self._entries:
            for entry in group:
                entry.siblings = group
        self.entries = [entry for group in self._entries for entry in group]
        self.shape = build_shape(source, document.geometry, self.entries)
        self.surface, self._notes = self.shape.surface, list(self.shape.notes)
        with source.at(("geometry",)):
            self._space = ShellSpace(comm, self.surface)
        self._parameters = Parameters(source, document, self._space)
        self.law = self._parameters.law()
        self.problems = [self._problem(number) for number in range(len(self._roots))]
        self.unknowns = list(self._parameters.unknowns.values())
        self.probes = np.empty((len(document.solve.probes), 2))
        for number, probe in enumerate(document.solve.probes):
            with source.at(("solve", "probes", number)):
                self.probes[number] = self.surface.chart(probe.point, probe.patch)

    def _check_combinations(self) -> None:
        document, error = self._document, self._source.error
        if document.experiment and document.measurement:
            message = (
                "With [[experiment]], each measurement belongs to one: write [[experiment.measurement]]."
            )
            raise error(("measurement", 0), message)
        for name in document.solve.given("load_factors", "probes", "path"):
            if not document.solve.path:
                raise error(("solve", name), f"{name} steers path following. Add path = true, or remove it.")

    def _tables(self, name: str, root: Key) -> Iterator[tuple[Key, Any]]:
        """The entries of `[[name]]` that all experiments share, then those of one."""
        yield from (((name, k), table) for k, table in enumerate(getattr(self._document, name)))
        if root:
            own = getattr(self._document.experiment[int(root[1])], name)
            yield from (((*root, name, k), table) for k, table in enumerate(own))

    @cached_property
    def _measured(self) -> list[list[tuple[Key, Measurement]]]:
        crop = self._document.geometry.fit is not None  # the edges of a fit run inside the cloud
        return [
            [(entry.key, item) for entry in group for item in entry.on(self.surface, crop, self._notes)]
            for group in self._entries
        ]

    def measurements(self, experiment: int) -> list[Measurement]:
        """Those of one experiment, in the surface's frame."""
        return [measurement for _, measurement in self._measured[experiment]]

    def _problem(self, experiment: int) -> ShellProblem:
        root = self._roots[experiment]
        supports, loads = (
            [self._item(name, table, key, experiment) for key, table in self._tables(name, root)]
            for name in ("support", "load")
        )
        tables = [[table for _, table in self._tables(name, root)] for name in ("support", "load")]
        supports += plane_supports(self.surface, tables[0], tables[1], self._entries[experiment], self._notes)
        carried = self._document.geometry.reference_load_factor or 0.0
        with self._source.at((*root, "support"), {self.law.name: ("material", "law")}):
            return ShellProblem(
                self._space, self.law, supports=supports, loads=loads, reference_load_factor=carried
            )

    def _item(self, name: str, table: schema.Support | schema.Load, key: Key, experiment: int) -> Any:
        """A support or a load."""
        source, arguments = self._source, table.given("type")
        if table.edges is not None:
            with source.at((*key, "edges")):
                self.surface.edge_names(table.edges)
        if table.point is not None:
            with source.at((*key, "point"), {"patch": (*key, "patch")}):
                self.surface.chart(table.point, table.patch or 0)
        elif table.patch is not None:
            raise source.error((*key, "patch"), 'patch goes with point. An edge of patch 2 is called "2:u0".')
        if table.type == "elastic" and "stiffness" in arguments:
            arguments["stiffness"] = self._parameters.build(arguments["stiffness"], (*key, "stiffness"))
        if table.type == "measured":
            return source.call(Measured, arguments, key, measurements=self.measurements(experiment))
        return source.call(_KINDS[name][table.type], arguments, key)

    @property
    def origin(self) -> Origin:
        """What it takes to repeat a run of this case."""
        files = [path for path in dict.fromkeys(self._source.files) if path.is_file()]
        return Origin(files, self._source.text, self._notes)

    def experiments(self) -> list[Experiment]:
        """The experiments, with their measurements read."""
        document, experiments = self._document, []
        for number, (root, problem) in enumerate(zip(self._roots, self.problems, strict=True)):
            if not self._entries[number]:
                table = "experiment.measurement" if root else "measurement"
                raise self._source.error(root, f"There is nothing to identify from. Add a [[{table}]].")
            own = document.experiment[number].rigid_motion if root else None
            rigid_motion = own or document.identify.rigid_motion
            experiments.append(
                Experiment(
                    problem,
                    self.measurements(number),
                    rigid_motion=rigid_motion,
                    reaction_std=document.identify.reaction_std,
                )
            )
        return experiments

    def identify(
        self,
        checkpoint: Path | None = None,
        resume: bool = False,
        callback: Callable[..., None] | None = None,
    ) -> Identification:
        """Solve the inverse problem."""
        experiments, options = (
            self.experiments(),
            self._document.identify.given("rigid_motion", "reaction_std"),
        )
        clues: dict[str, Key] = {
            str(checkpoint): (),
            "regularization": ("identify", "regularization"),
        } | _CARRIED
        clues |= {word: (*self._roots[0], "load", 0) for word in ("loads",) if self.problems[0].loads}
        clues |= {item.name: key for group in self._measured for key, item in group}
        clues |= {str(unknown.name): key for key, unknown in self._parameters.unknowns.items()}
        with self._source.at(("identify",) if self.unknowns else ("material",), clues):
            result = identify(
                experiments, self.unknowns, checkpoint=checkpoint, resume=resume, callback=callback, **options
            )
        result.warnings[:0] = self.shape.warnings
        return result

    def cross_validate(self, folds: int) -> Validation:
        """Judge the model by data that its fits have not seen."""
        options = self._document.identify.given("rigid_motion", "reaction_std", "discrepancy", "check_mesh")
        with self._source.at(("material",)):
            return cross_validate(self.experiments(), self.unknowns, folds=folds, **options)

    def solve(self) -> Forward:
        """Solve the forward problem of each experiment, as far as it has an equilibrium."""
        result, seconds, factorizations = Forward([], warnings=list(self.shape.warnings)), 0.0, 0
        if "_measured" in vars(self):  # a support follows them
            result.warnings += remarks([m for group in self._measured for _, m in group], "warnings")
        for number, problem in enumerate(self.problems):
            states: list[Solution] = []
            prefix, began = f"Experiment {number + 1}: " * (len(self.problems) > 1), time.perf_counter()
            try:
                with self._source.at(("material",), _CARRIED):
                    for state in self._states(problem, number):
                        states.append(state)
                        log.info("%sload factor %.6g", prefix, state.load_factor)
            except ConvergenceError as error:
                result.converged = False
                result.warnings.append(f"{prefix}{error}")
                last = problem.solution
                states += [last] if not states or states[-1].load_factor != last.load_factor else []
            seconds += time.perf_counter() - began
            factorizations += problem.factorizations
            result.solutions.append(states)
            result.warnings += [prefix + remark for remark in states[-1]._remarks]
            if result.converged and not problem.is_stable():
                result.warnings.append(
                    f"{prefix}The equilibrium at load factor {states[-1].load_factor:g} is unstable: "
                    "a real shell would buckle or snap. To follow it there, add a small imperfection or side "
                    "load, and set path = true under [solve]."
                )
        result.seconds, result.factorizations = seconds, factorizations
        return result

    def _states(self, problem: ShellProblem, experiment: int) -> Iterator[Solution]:
        table, supports = self._document.solve, self._tables("support", self._roots[experiment])
        factors = table.load_factors or [1.0]
        if table.load_factors is None and any(support.type == "measured" for _, support in supports):
            factors = sorted({measurement.load_factor for measurement in self.measurements(experiment)})
        for factor in factors:
            if table.path and factor != problem.solution.load_factor:
                yield from problem.follow_path(factor, **table.given("load_factors", "probes", "path"))
            else:
                yield problem.solve(factor)

    def describe(self) -> dict[str, Any]:
        """How the case is understood, in plain values."""
        parameters, measurements = self._parameters, [m for group in self._measured for _, m in group]
        return {
            "kind": "case",
            "patches": len(self.surface.patches),
            "degrees": [list(patch.degree) for patch in self.surface.patches],
            "elements": [list(patch.elements) for patch in self.surface.patches],
            "area": self.surface.area,
            "edges": self.surface.edges,
            "law": self._document.material.law,
            "unknowns": {unknown.name: parameters.describe(unknown) for unknown in self.unknowns},
            "experiments": len(self.problems),
            **self._document.geometry.model_dump(include={"reference_load_factor"}, exclude_none=True),
            "measurements": [
                {"file": m.name, "load_factor": m.load_factor, "points": m.count, "dropped": m.dropped}
                | ({"reactions": m.reactions} if m.reactions else {})
                | ({} if m.tracked else {"tracked": False})
                for m in measurements
            ],
            "notes": self._notes + remarks(measurements, "notes"),
            "warnings": self.shape.warnings + remarks(measurements, "warnings"),
        }
