"""Two stages tell whether positions are reference or deformed ones: either x or x − u stays the same."""

import math
from collections.abc import Sequence

from mpi4py import MPI

import numpy as np

from dolfinx_klshell._parallel import total
from dolfinx_klshell.inverse.data.measurement import Measurement

#: Below this ratio of displacement to size, reference and deformed positions give the same result.
NEGLIGIBLE = 1e-3
_PROBES = 25

#: This rank's positions and displacements, both (n, d).
Stage = tuple[np.ndarray, np.ndarray]


def extents(comm: MPI.Comm, rows: np.ndarray) -> np.ndarray:
    """The least and the greatest number in each column, (columns, 2). Collective."""
    ends = [[np.fmin.reduce(c, initial=np.inf), -np.fmax.reduce(c, initial=-np.inf)] for c in rows.T]
    return total(comm, ends, MPI.MIN) * [1, -1]


def diagonal(comm: MPI.Comm, rows: np.ndarray) -> float:
    """The size of the box around some points; 0 if there are none. Collective."""
    return math.hypot(*(high - low for low, high in extents(comm, rows).tolist() if high > low))


def steady_shift(comm: MPI.Comm, one: Stage, other: Stage, shifts: Sequence[int]) -> int | None:
    """The c among `shifts` for which x + c u are the same points in both stages, if any. Collective.

    Rows may come in any order, and either stage may have lost points.
    """
    counts = comm.allgather(len(one[0]))
    if not sum(counts) or not comm.allreduce(len(other[0])) or one[0].shape[1] != other[0].shape[1]:
        return None
    chosen = np.random.default_rng(0).choice(sum(counts), min(_PROBES, sum(counts)), replace=False)
    rows = np.sort(chosen) - sum(counts[: comm.rank])
    rows = rows[(rows >= 0) & (rows < len(one[0]))]
    x, u = (np.concatenate(comm.allgather(values[rows])) for values in one)

    gaps, changes = [], []
    for shift in shifts:
        # For each probe: the gap to the nearest point, and by how much their displacements differ.
        found, targets = np.full((len(x), 2), np.inf), np.ascontiguousarray((other[0] + shift * other[1]).T)
        for k, probe in enumerate(x + shift * u if targets.size else ()):
            nearest = (squares := ((targets - probe[:, None]) ** 2).sum(axis=0)).argmin()
            found[k] = np.sqrt(squares[nearest]), np.linalg.norm(other[1][nearest] - u[k])
        every = np.array(comm.allgather(found))
        gap, change = np.median(every[every[..., 0].argmin(axis=0), np.arange(len(x))], axis=0)
        gaps.append(gap)
        changes.append(change)
    best, second = np.argsort(gaps)[:2]
    # Positions are rounded in files, so that a small motion need not show in them.
    shows = changes[best] > NEGLIGIBLE / 2 * diagonal(comm, other[0])
    return shifts[best] if shows and gaps[best] < 0.1 * min(gaps[second], changes[best]) else None


def position_warnings(measurements: Sequence[Measurement]) -> list[str]:
    """Warn if the reference positions of one experiment move with its displacements. Collective."""
    tracked = [item for item in measurements if item.tracked and item.source.get("coordinates") != "eulerian"]
    if len(tracked) < 2 or tracked[0].comm != tracked[-1].comm:
        return []
    first, last = tracked[0], tracked[-1]
    one, other = (
        (item.points, np.column_stack([item.displacements, 0 * item.points])[:, : item.points.shape[1]])
        for item in (last, first)
    )
    shift = steady_shift(first.comm or MPI.COMM_SELF, one, other, (0, -1, 1))
    if not shift:
        return []
    return [
        f"The reference positions of {first.name} and {last.name} differ by just their displacements, so "
        f'they seem to be read wrongly. Set coordinates = "{"deformed" if shift < 0 else "reference"}".'
    ]
