"""The outer level of MPI: independent jobs over groups of ranks."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from mpi4py import MPI

import numpy as np

from dolfinx_klshell._parallel import agreed, total

T = TypeVar("T")


class Groups:
    """The ranks of `world`, split among `jobs` jobs of about equal cost. Collective.

    Jobs need no communication and a sparse factorization needs much, so there are as many groups as is
    possible without leaving some idle for long. Each group spreads its mesh over its own ranks.

    Attributes:
        comm: This rank's group.
        mine: Its jobs.
    """

    def __init__(self, world: MPI.Intracomm, jobs: int) -> None:
        self.world, self.jobs = world, jobs
        rounds = -(-jobs // world.size)
        self.count = -(-jobs // rounds)
        self._group_of_rank = np.arange(world.size) * self.count // world.size
        group = self._group_of_rank[world.rank]
        self.comm: MPI.Intracomm = world
        if self.count == world.size > 1:
            self.comm = MPI.COMM_SELF
        elif self.count > 1:
            self.comm = world.Split(int(group), world.rank)  # type: ignore[assignment]
        self.mine = [job for job in range(jobs) if job % self.count == group]

    def ranks(self, job: int) -> np.ndarray:
        """The ranks of `world` that do a job."""
        return np.flatnonzero(self._group_of_rank == job % self.count)

    @contextmanager
    def working(self) -> Iterator[None]:
        """A block in which each group works alone. An error in one is raised on all."""
        with agreed(self.world):
            yield

    def sum(self, local: np.ndarray | float) -> np.ndarray:
        """The sum over all ranks."""
        return total(self.world, local)

    def once(self, value: T) -> "T | float":
        """A value that the whole group holds, such that `sum` counts it once."""
        return value if self.comm.rank == 0 else 0.0 * value  # type: ignore[operator]

    def collect(self, work: Callable[[int], T]) -> list[T]:
        """Each job's result, on all ranks."""
        with self.working():
            results = {job: work(job) for job in self.mine}
        parts = self.world.allgather(results if self.comm.rank == 0 else {})
        return [parts[self.ranks(job)[0]][job] for job in range(self.jobs)]

    def destroy(self) -> None:
        if 1 < self.count < self.world.size:
            self.comm.Free()
