"""Time and memory of reading a measurement, how they grow with ten times the points, and a long series.

Run `python benchmarks/reading.py [POINTS]`, also under `mpirun`. Memory is the peak on the fullest rank.
"""

import sys
import tempfile
import time
import timeit
import tracemalloc
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from dolfinx_klshell.io.dic import read_measurement
from dolfinx_klshell.io.dic.series import Series
from dolfinx_klshell.io.dic.table import TextTable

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


def series(folder: Path, points: int, masked: bool, frames: int = 200) -> None:
    """Print the processor time of inspecting a series, beside that of parsing its files in two ways."""
    side, random = int(points**0.5), np.random.default_rng(0)
    x = np.mgrid[:side, :side].reshape(2, -1).T + 10.0
    kept = random.random((len(x), 1)) > 0.1 * masked
    paths = [folder / f"frame_{number:04}.csv" for number in range(frames)]
    header = "x [mm];y [mm];x-displacement [mm];y-displacement [mm];Exx;Eyy;Exy"
    for number, path in enumerate(paths):
        u = number * (1e-3 * x + 1e-5 * random.normal(size=x.shape)) * kept
        np.savetxt(path, np.hstack([x, u, u, u[:, :1]]), "%.6g", ";", header=header, comments="")
    np.savetxt(folder / "log.csv", np.outer(np.arange(2000), [0.03, 1]), "%g", ",", header="Time,Force")

    def inspect(**keys: Any) -> None:
        Series(folder / "frame_*.csv", folder / "log.csv", MPI.COMM_SELF, frame_rate=5, **keys).describe()

    jobs = {
        "inspected": inspect,
        "five picked": lambda: inspect(frame_count=5),
        "numpy.loadtxt": lambda: [np.loadtxt(path, delimiter=";", skiprows=1) for path in paths],
        "parsed one by one": lambda: [TextTable(path, MPI.COMM_SELF).read([0, 1, 2, 3]) for path in paths],
    }
    times = {
        name: min(timeit.repeat(job, timer=time.process_time, number=1, repeat=2))
        for name, job in jobs.items()
    }
    listing = ", ".join(f"{name} {seconds:.2f} s" for name, seconds in times.items())
    print(f"{frames} frames of {len(x):,} points{', a tenth masked' * masked}: {listing}")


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
        for count, masked in ((2000, False), (10_000, False), (2000, True)) if comm.size == 1 else ():
            series(Path(folder), count, masked)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
