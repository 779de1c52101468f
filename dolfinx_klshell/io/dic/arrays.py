"""Named arrays as the columns of a table, and the way to those in HDF5 files."""

import importlib
import os
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from mpi4py import MPI

import numpy as np

from dolfinx_klshell._errors import InputError
from dolfinx_klshell._parallel import on_root, share
from dolfinx_klshell.io.dic.limits import check_count

Arrays = dict[str, np.ndarray]

# The columns of an array that has no names of its own, by its number of columns.
_FIELD = {3: "x y z", 4: "x y ux uy", 6: "x y z ux uy uz"}
_VECTORS = {"points": ("x", "y", "z"), "displacements": ("ux", "uy", "uz"), "weights": ("wx", "wy", "wz")}


class ArrayTable:
    """Columns that rank 0 holds."""

    def __init__(self, path: Path, comm: MPI.Comm, names: list[str], arrays: Arrays) -> None:
        self.path, self.comm, self.names, self.preamble = path, comm, names, ""
        self._columns = list(arrays.values())
        # As in a text table, a column that cannot be read beside the others has no number here.
        self.example = on_root(comm, self._example)

    def _example(self) -> list[str]:
        sizes = [column.size for column in self._columns]
        commonest = max(sizes, key=lambda size: (sizes.count(size) * (size > 1), size))
        return ["0" if size == commonest else "" for size in sizes]

    def read(self, columns: list[int], *, keep_empty: bool = False) -> np.ndarray:
        mine = share(self.comm, on_root(self.comm, lambda: self._count(columns)))
        rows = np.empty((len(columns), mine.stop - mine.start))
        counts = self.comm.gather(rows.shape[1])
        for column, values in zip(columns, rows, strict=True):
            whole = self._columns[column].astype(np.float64).ravel() if self.comm.rank == 0 else None
            self.comm.Scatterv(None if whole is None else [whole, counts], values)
        return rows.T

    def _count(self, columns: list[int]) -> int:
        shapes = {self.names[c]: self._columns[c].squeeze().shape for c in columns}
        if len(set(shapes.values())) > 1:
            raise InputError(f"{self.path}: the arrays must have one shape, but have {shapes}")
        count = self._columns[columns[0]].size
        check_count(count, self.path)
        return count


def as_columns(arrays: Arrays) -> Arrays:
    """Split arrays of vectors, and arrays that are a whole table, into their columns."""
    arrays = {name: array for name, array in arrays.items() if array.dtype.kind in "biuf" and array.ndim}
    columns: Arrays = {}
    for name, array in arrays.items():
        width = array.shape[-1] if array.ndim > 1 else 0
        if name in _VECTORS and width in (2, 3):
            columns.update(zip(_VECTORS[name], np.moveaxis(array, -1, 0), strict=False))
        elif len(arrays) == 1 and 0 < width <= 100:
            names = _FIELD[width].split() if width in _FIELD else [f"column {c + 1}" for c in range(width)]
            columns.update(zip(names, np.moveaxis(array, -1, 0), strict=True))
        else:
            columns[name] = array
    return columns


def import_h5py() -> ModuleType:
    """Import h5py so that it binds to its own HDF5 library.

    `dolfinx.fem.petsc` makes the symbols of PETSc's HDF5 global. A wheel of h5py that is imported afterwards
    would mix them with those of the other version that it brings, and fail.
    """
    flags = sys.getdlopenflags()
    sys.setdlopenflags(flags | getattr(os, "RTLD_DEEPBIND", 0))
    try:
        return importlib.import_module("h5py")
    finally:
        sys.setdlopenflags(flags)


def open_hdf5(path: Path) -> tuple[ModuleType, Any]:
    """h5py, and the file, which closes when nothing refers to it any more."""
    try:
        h5py = import_h5py()
    except ImportError:
        raise InputError(f"{path} is HDF5, which needs h5py: install dolfinx-klshell[hdf5]") from None
    return h5py, h5py.File(path, "r")


def is_own_data(h5py: ModuleType, item: Any) -> bool:
    """Whether an item is an array within the file. External and virtual datasets would read other files."""
    return isinstance(item, h5py.Dataset) and bool(item.shape) and not (item.external or item.is_virtual)
