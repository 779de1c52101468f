"""Small collective operations."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from dolfinx_klshell._errors import InputError

T = TypeVar("T")


@contextmanager
def agreed(comm: MPI.Comm) -> Iterator[None]:
    """Raise on all ranks what the block raised on any. Collective; the block itself must not be."""
    error = None
    try:
        yield
    except Exception as raised:
        error = raised
    first = comm.allreduce(comm.size if error is None else comm.rank, MPI.MIN)
    if first == comm.size:
        return
    # Only kind and text travel: an arbitrary exception may not survive pickling.
    bad_input, text = comm.bcast((isinstance(error, InputError), str(error)), root=first)
    if comm.rank == first and error is not None:
        raise error
    raise InputError(text) if bad_input else RuntimeError(f"on rank {first}: {text}")


def on_root(comm: MPI.Comm, work: Callable[[], T]) -> T:
    """Do `work` on rank 0 and give every rank its result or its error. Collective."""
    with agreed(comm):
        result = work() if comm.rank == 0 else None
    return comm.bcast(result)


def total(comm: MPI.Comm, local: ArrayLike, op: MPI.Op = MPI.SUM) -> np.ndarray:
    """Reduce an array of floats over the ranks. Collective."""
    result = np.array(local, dtype=np.float64, order="C")
    comm.Allreduce(MPI.IN_PLACE, result, op)
    return result


def share(comm: MPI.Comm, count: int) -> slice:
    """This rank's part of `count` items that are split evenly and in order."""
    return slice(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)


def exchange(comm: MPI.Intracomm, rows: np.ndarray, destination: np.ndarray) -> np.ndarray:
    """Send each row of a float table to its destination rank; return the rows received. Collective."""
    if comm.size == 1:
        return rows
    width = rows.shape[1]
    sent = np.bincount(destination, minlength=comm.size)
    expected = np.empty_like(sent)
    comm.Alltoall(sent, expected)
    received = np.empty((expected.sum(), width))
    ordered = np.ascontiguousarray(rows[np.argsort(destination, kind="stable")], dtype=np.float64)
    comm.Alltoallv([ordered, sent * width], [received, expected * width])
    return received
