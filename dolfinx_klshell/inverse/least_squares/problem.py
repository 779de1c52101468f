"""What stays the same through an identification: materials, placed points, and who works on what."""

from collections.abc import Sequence
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.fem.material import Field, MaterialGrid
from dolfinx_klshell.inverse.data.measurement import Measurement, remarks
from dolfinx_klshell.inverse.data.positions import position_warnings
from dolfinx_klshell.inverse.data.projected_points import Cloud, Projector
from dolfinx_klshell.inverse.experiment import Experiment, Unknown
from dolfinx_klshell.inverse.least_squares.rank_groups import Groups
from dolfinx_klshell.inverse.least_squares.variables import Design, check_resolution


@dataclass(frozen=True, eq=False)
class Job:
    """A measurement, the number of its experiment, and its points on the ranks of its group."""

    experiment: int
    measurement: Measurement
    cloud: Cloud


class InverseProblem:
    """Experiments and unknowns, checked and spread over groups of ranks. Collective.

    Attributes:
        materials: For each experiment, its law on fields that all experiments share. The user's own
            `Function`s change only when those fields are pushed.
        given: Each unknown's nodal values as the user gave them.
        values: The number of measured displacement components.
    """

    def __init__(
        self, experiments: Experiment | Sequence[Experiment], unknowns: Unknown | Sequence[Unknown]
    ) -> None:
        self.experiments = [experiments] if isinstance(experiments, Experiment) else list(experiments)
        self.unknowns = [unknowns] if isinstance(unknowns, Unknown) else list(unknowns)
        if not self.experiments or not all(isinstance(item, Experiment) for item in self.experiments):
            raise InputError("An identification needs an Experiment, or a list of them.")
        if not all(isinstance(item, Unknown) for item in self.unknowns):
            raise InputError("Wrap each parameter to identify in an Unknown.")
        spaces = [experiment.problem.space for experiment in self.experiments]
        self.comm = spaces[0].comm
        if any(space.comm.Compare(self.comm) not in (MPI.IDENT, MPI.CONGRUENT) for space in spaces):
            raise InputError("All experiments must live on the same communicator.")

        fields: dict[int, Field] = {}
        self.materials = [experiment.problem._new_material(fields) for experiment in self.experiments]
        self.surfaces = [space.surface for space in spaces]
        for field in fields.values():
            if any(field.source is unknown.parameter for unknown in self.unknowns):
                check_resolution(len(field.values), self.surfaces)
        self.design = self._new_design()
        self.start = self.design.current()
        self.given = {block.name: block.field.values for block in self.design.blocks}

        listed = [
            (k, measurement) for k, item in enumerate(self.experiments) for measurement in item.measurements
        ]
        self.groups, self.jobs = Groups(self.comm, len(listed)), list[Job]()
        projectors = [Projector(surface) for surface in self.surfaces]
        for number, (k, measurement) in enumerate(listed):
            cloud, ranks = Cloud.placed(self.comm, measurement, projectors[k]), self.groups.ranks(number)
            if cloud.count == 1 and self.experiments[k].rigid_motion == "remove":
                raise InputError(
                    f"{measurement.name} has one point on the surface, and a rigid motion explains any "
                    'displacement of that. Measure more points, or set rigid_motion = "keep".'
                )
            if self.groups.count > 1:
                cloud = cloud.sent(self.comm, ranks[np.arange(len(cloud.uv)) % len(ranks)])
            self.jobs.append(Job(k, measurement, cloud))
        measured = (np.broadcast_to(job.cloud.factors > 0, job.cloud.data.shape) for job in self.jobs)
        self.values = int(self.groups.sum(sum(map(np.count_nonzero, measured))))

    def load_change(self, job: int) -> float:
        """A job's load factor less that of its reference surface."""
        shell = self.experiments[self.jobs[job].experiment].problem
        return self.jobs[job].measurement.load_factor - shell.reference_load_factor

    @property
    def has_loaded_reference(self) -> bool:
        return any(experiment.problem.reference_load_factor for experiment in self.experiments)

    @property
    def has_scans(self) -> bool:
        return not all(job.measurement.tracked for job in self.jobs)

    @property
    def rigid_freedoms(self) -> int:
        """The number of translations and rotations that are fitted out of the measurements."""
        removed = (job for job in self.jobs if self.experiments[job.experiment].rigid_motion == "remove")
        return sum(3 if job.cloud.data.shape[1] == 2 else 6 for job in removed)

    def regrid(self, grids: Sequence[MaterialGrid | None]) -> np.ndarray:
        """Interpolate each unknown field onto another grid, and return the new design's vector."""
        for block, grid in zip(self.design.blocks, grids, strict=True):
            if block.is_field and grid is not None:
                block.field.grid, block.field.values = grid, block.field.at(grid.nodes)
        self.design = self._new_design()
        return self.design.current()

    def _new_design(self) -> Design:
        return Design(self.unknowns, list(zip(self.materials, self.surfaces, strict=True)))

    @property
    def warnings(self) -> list[str]:
        """On the measurements. Collective."""
        positions = [text for item in self.experiments for text in position_warnings(item.measurements)]
        return (
            remarks([job.measurement for job in self.jobs], "warnings")
            + positions
            + [
                f"{job.measurement.name}: {off} of {job.measurement.count} points are off the "
                "surface, and not used."
                for job in self.jobs
                if (off := job.measurement.count - job.cloud.count) and not job.measurement.crop
            ]
        )
