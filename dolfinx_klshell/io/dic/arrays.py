"""Binary files of named arrays, seen as tables: NumPy, MATLAB and HDF5. Nothing in them is executed."""

import importlib
import math
import os
import re
import sys
import warnings
import zipfile
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from mpi4py import MPI

import numpy as np

from dolfinx_klshell._errors import InputError
from dolfinx_klshell._parallel import on_root, share
from dolfinx_klshell.io.dic.limits import MAX_FILE_BYTES, check_count
from dolfinx_klshell.io.text import open_bytes

Arrays = dict[str, np.ndarray]

# The columns of an array that has no names of its own, by its number of columns.
_FIELD = {4: "x y ux uy", 6: "x y z ux uy uz"}
_VECTORS = {"points": ("x", "y", "z"), "displacements": ("ux", "uy", "uz"), "weights": ("wx", "wy", "wz")}


class ArrayTable:
    """The arrays of a file as columns, read on rank 0. Construction is collective."""

    def __init__(self, path: Path, comm: MPI.Comm, load: Callable[[Path], Arrays]) -> None:
        self.path, self.comm, self.preamble = path, comm, ""
        self._columns: list[np.ndarray] = []
        self.names: list[str] = on_root(comm, lambda: self._load(load))
        self.example = [""] * len(self.names)

    def read(self, columns: list[int], *, keep_empty: bool = False) -> np.ndarray:
        """This rank's rows of some columns, (rows, len(columns)). Collective."""
        mine = share(self.comm, on_root(self.comm, lambda: self._count(columns)))
        rows = np.empty((len(columns), mine.stop - mine.start))
        counts = self.comm.gather(rows.shape[1])
        for column, values in zip(columns, rows, strict=True):
            whole = self._columns[column].astype(np.float64).ravel() if self.comm.rank == 0 else None
            self.comm.Scatterv(None if whole is None else [whole, counts], values)
        return rows.T

    def _load(self, load: Callable[[Path], Arrays]) -> list[str]:
        try:
            with warnings.catch_warnings(action="ignore"):
                arrays = load(self.path)
        except InputError:
            raise
        except Exception as error:  # each library fails in its own ways on a damaged file
            raise InputError(f"{self.path} is damaged, or holds more than plain arrays: {error}") from None
        columns = _columns({name: a for name, a in arrays.items() if a.dtype.kind in "biuf" and a.ndim})
        if not columns:
            raise InputError(f"{self.path} holds no arrays of real numbers")
        self._columns = list(columns.values())
        return list(columns)

    def _count(self, columns: list[int]) -> int:
        shapes = {self.names[c]: self._columns[c].squeeze().shape for c in columns}
        if len(set(shapes.values())) > 1:
            raise InputError(f"{self.path}: the arrays must have one shape, but have {shapes}")
        count = self._columns[columns[0]].size
        check_count(count, self.path)
        return count


def loader(path: Path) -> Callable[[Path], Arrays] | None:
    """The function that loads a binary file, or `None` if it is none of those known."""
    with open_bytes(path, MAX_FILE_BYTES) as file:
        head = file.read(520)
    if head.startswith(b"\x93NUMPY"):
        return _npy
    if head.startswith(b"PK\x03\x04"):
        return _npz
    if b"\x89HDF\r\n\x1a\n" in (head[:8], head[512:]):
        return _hdf5
    # Version 4 has no signature.
    if head.startswith(b"MATLAB 5") or (path.suffix.lower() == ".mat" and b"\0\0" in head[:4]):
        return _matlab
    return None


def _columns(arrays: Arrays) -> Arrays:
    """Split arrays of vectors, and arrays that are a whole table, into their columns."""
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


def _check_size(shapes: list[tuple[int, ...]], path: Path) -> None:
    """Refuse by the declared shapes: a small compressed file can unpack to any size."""
    for shape in shapes:
        is_table = len(shape) > 1 and shape[-1] <= 100
        check_count(math.prod(shape[:-1] if is_table else shape), path)
    if 8 * sum(map(math.prod, shapes)) > MAX_FILE_BYTES:
        raise InputError(f"{path} is too large: it unpacks to over {MAX_FILE_BYTES // 2**30} GiB")


def _fields(name: str, array: np.ndarray) -> Arrays:
    return {field: array[field] for field in array.dtype.names} if array.dtype.names else {name: array}


def _npy(path: Path) -> Arrays:
    return _fields("array", np.load(path, mmap_mode="r", allow_pickle=False))


def _npz(path: Path) -> Arrays:
    with zipfile.ZipFile(path) as archive:
        if not all(name.endswith(".npy") for name in archive.namelist()):
            raise InputError(f"{path} is a workbook or an archive; save the table in it as CSV")
        shapes = []
        for name in archive.namelist():
            with archive.open(name) as member:
                old = np.lib.format.read_magic(member) == (1, 0)
                header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
                shapes.append(header(member)[0])
    _check_size(shapes, path)
    with np.load(path, allow_pickle=False) as arrays:
        return {field: a for name in arrays for field, a in _fields(name, arrays[name]).items()}


def _matlab(path: Path) -> Arrays:
    from scipy.io import loadmat, whosmat

    listed = [
        (name, shape) for name, shape, kind in whosmat(path) if kind not in ("cell", "struct", "sparse")
    ]
    _check_size([shape for _, shape in listed], path)
    loaded = loadmat(path, variable_names=[name for name, _ in listed])
    arrays = {name: a for name, a in loaded.items() if isinstance(a, np.ndarray)}
    if not any(re.fullmatch(r"sigma_\d+", name) for name in arrays):
        return arrays
    # VIC numbers the variables of further areas of interest: X, X_0, X_1.
    areas: dict[str, list[np.ndarray]] = {}
    for name in sorted(arrays):
        areas.setdefault(re.sub(r"_\d+$", "", name), []).append(arrays[name].ravel())
    return {name: np.concatenate(parts) for name, parts in areas.items()}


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


def _hdf5(path: Path) -> Arrays:
    try:
        h5py = import_h5py()
    except ImportError:
        raise InputError(f"{path} is HDF5, which needs h5py: install dolfinx-klshell[hdf5]") from None

    datasets = {}

    def collect(name: str, item: Any) -> None:
        # External and virtual datasets would read other files.
        if isinstance(item, h5py.Dataset) and item.shape and not (item.external or item.is_virtual):
            datasets[name] = item

    with h5py.File(path, "r") as file:
        file.visititems(collect)
        _check_size([dataset.shape for dataset in datasets.values()], path)
        return {name: dataset[()] for name, dataset in datasets.items() if dataset.dtype.kind in "biuf"}
