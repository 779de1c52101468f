"""Time and memory of reading a measurement, and how they grow with ten times the points.

Run `python benchmarks/reading.py [POINTS]`, also under `mpirun`. Memory is the peak on the fullest rank.
"""

import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

from mpi4py import MPI

import numpy as np

from dolfinx_klshell.io.dic import read_measurement

FORMS = ("plain", "decimal commas, UTF-16", "a fifth of the points lost")


def write(path: Path, count: int, form: str) -> None:
    """Write `count` rows of x, y, z, ux, uy, uz, with eight significant digits."""
    rows = np.random.default_rng(0).normal(size=(1000, 6))
    lines = [",".join(f"{value:.8g}" for value in row) + "\n" for row in rows]
    if form == FORMS[2]:
        lines[::5] = [line.rsplit(",", 3)[0] + ",,,\n" for line in lines[::5]]
    text = "x,y,z,ux,uy,uz\n" + "".join(lines) * (count // len(lines))
    if form == FORMS[1]:
        text = text.replace(",", ";").replace(".", ",").replace("\n", "\r\n")
    path.write_bytes(text.encode("utf-16" if form == FORMS[1] else "utf-8"))


def measure(comm: MPI.Intracomm, path: Path) -> tuple[float, float]:
    """The best of three times in seconds, and the peak memory in MB."""
    times = []
    for _ in range(3):
        comm.Barrier()
        start = time.perf_counter()
        read_measurement(path, comm=comm)
        times.append(comm.allreduce(time.perf_counter() - start, MPI.MAX))
    tracemalloc.start()
    read_measurement(path, comm=comm)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(times), comm.allreduce(peak, MPI.MAX) / 1e6


def main(points: int = 1_000_000) -> None:
    """Print a line for each form of table."""
    comm = MPI.COMM_WORLD
    with tempfile.TemporaryDirectory() as folder:
        path = Path(comm.bcast(folder), "field.csv")
        for form in FORMS:
            costs = []
            for count in (points // 10, points):
                if comm.rank == 0:
                    write(path, count, form)
                costs.append(measure(comm, path))
            (few_seconds, few_memory), (seconds, memory) = costs
            if comm.rank == 0:
                print(
                    f"{form:<27} {points:,} points: {seconds:5.2f} s, {memory:4.0f} MB; "
                    f"{seconds / few_seconds:4.1f} and {memory / few_memory:4.1f} times those of a tenth"
                )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
