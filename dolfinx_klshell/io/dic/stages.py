"""Match the points of two stages by their ids, with no rank holding all of either."""

from pathlib import Path

from mpi4py import MPI

import numpy as np

from dolfinx_klshell._errors import InputError
from dolfinx_klshell._parallel import agreed, exchange


def join(
    comm: MPI.Intracomm, ids: np.ndarray, known_ids: np.ndarray, known: np.ndarray, paths: tuple[Path, Path]
) -> tuple[np.ndarray, int]:
    """Look up the rows `known` of the reference stage for this rank's `ids`. Collective.

    Each id has a home rank, where its question and its answer meet.

    Returns:
        A row for each of `ids`, NaN where the reference stage lacks it, and this rank's part of the count
        of reference points that the stage lacks.
    """
    with agreed(comm):
        for values, path in zip((ids, known_ids), paths, strict=True):
            if not (np.abs(values) < 2**53).all():
                raise InputError(f"{path} has a row without a usable id; remove it")

    def send_home(values: np.ndarray, *others: np.ndarray) -> np.ndarray:
        return exchange(comm, np.column_stack([values, *others]), values.astype(np.int64) % comm.size)

    asked = send_home(ids, np.full(len(ids), comm.rank), np.arange(len(ids)))
    held = send_home(known_ids, known)
    with agreed(comm):
        for rows, path in zip((asked, held), paths, strict=True):
            unique, counts = np.unique(rows[:, 0], return_counts=True)
            if (counts > 1).any():
                raise InputError(f"{path} has the id {unique[counts > 1][0]:.0f} twice; export one component")

    _, question, answer = np.intersect1d(asked[:, 0], held[:, 0], assume_unique=True, return_indices=True)
    if comm.allreduce(len(answer)) == 0:
        raise InputError(f"{paths[0]} has no id in common with {paths[1]}; check `reference`")
    replies = np.column_stack([asked[question, 2], held[answer, 1:]])
    replies = exchange(comm, replies, asked[question, 1].astype(np.int64))
    matched = np.full((len(ids), known.shape[1]), np.nan)
    matched[replies[:, 0].astype(np.int64)] = replies[:, 1:]
    return matched, len(held) - len(answer)
