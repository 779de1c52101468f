"""Files of named arrays: NumPy, HDF5, and the points of VTK files and triangle meshes."""

import re
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from dolfinx_klshell.io.dic import limits
from dolfinx_klshell.io.dic.arrays import Arrays, as_columns, is_own_data, open_hdf5
from dolfinx_klshell.io.dic.parsers.contents import Contents
from dolfinx_klshell.io.vtk import VtkFile

#: The names of an array of displacement vectors in a VTK file.
DISPLACEMENT_ARRAY = re.compile(r"(?i)[ud]|u[_ ]?[xyz]|.*disp.*|deformation")


def _one_stage(arrays: Arrays) -> Contents:
    return Contents({1: lambda: as_columns(arrays)})


def _fields(name: str, array: np.ndarray) -> Arrays:
    return {field: array[field] for field in array.dtype.names} if array.dtype.names else {name: array}


def parse_npy(path: Path) -> Contents:
    return _one_stage(_fields("array", np.load(path, mmap_mode="r", allow_pickle=False)))


def parse_npz(path: Path) -> Contents:
    with zipfile.ZipFile(path) as archive:
        shapes = []
        for name in archive.namelist():
            with archive.open(name) as member:
                old = np.lib.format.read_magic(member) == (1, 0)
                header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
                shapes.append(header(member)[0])
    limits.check_shapes(shapes, path)
    with np.load(path, allow_pickle=False) as arrays:
        return _one_stage({field: a for name in arrays for field, a in _fields(name, arrays[name]).items()})


def parse_vtk(path: Path) -> Contents:
    """The components of a vector `U` are called `U:x`, `U:y` and `U:z`."""
    file = VtkFile(path)
    columns = dict(zip("xyz", file.points().T, strict=True))
    for name in file.names:
        if (values := file.point_data(name)).shape[1] == 1:
            columns.setdefault(name, values[:, 0])
        elif values.shape[1] <= 3:
            columns.update({f"{name}:{axis}": column for axis, column in zip("xyz", values.T, strict=False)})
    return Contents({1: lambda: columns}, "vtk")


def parse_mesh(path: Path) -> Contents:
    """The vertices of a scan."""
    from dolfinx_klshell.io.cad.meshes import read_mesh

    return _one_stage({"points": read_mesh(path).points})


def parse_hdf5(path: Path) -> Contents:
    h5py, file = open_hdf5(path)
    datasets = {}

    def collect(name: str, item: Any) -> None:
        if is_own_data(h5py, item):
            datasets[name] = item

    with file:
        file.visititems(collect)
        limits.check_shapes([dataset.shape for dataset in datasets.values()], path)
        return _one_stage({name: data[()] for name, data in datasets.items() if data.dtype.kind in "biuf"})
