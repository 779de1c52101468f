"""The variables of a MAT file of version 7.3, which is HDF5, in the form that `mat5` gives them."""

from pathlib import Path
from typing import Any

import numpy as np

from dolfinx_klshell.io.dic import limits
from dolfinx_klshell.io.dic.arrays import is_own_data, open_hdf5
from dolfinx_klshell.io.dic.parsers.mat5 import Wanted


class _Array:
    """Numbers that stay in the file until `numpy.asarray` asks for them."""

    def __init__(self, path: Path, dataset: Any) -> None:
        self._path, self._dataset = path, dataset

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        limits.check_shape(self._dataset.shape[::-1], self._path)
        limits.check_unpacked(self._dataset.nbytes, self._path)
        return np.asarray(self._dataset[()].T, dtype)


def load(path: Path, wanted: Wanted) -> dict[str, Any]:
    h5py, file = open_hdf5(path)
    nodes = 0

    def members(group: Any, depth: int) -> dict[str, Any]:
        names = [name for name in group if not name.startswith("#") and wanted(name, depth)]
        # Other links could lead to other files.
        return {
            name: group[name] for name in names if isinstance(group.get(name, getlink=True), h5py.HardLink)
        }

    def is_references(item: Any) -> bool:
        return isinstance(item, h5py.Dataset) and h5py.check_ref_dtype(item.dtype) is not None

    def value(item: Any, depth: int) -> Any:
        nonlocal nodes
        nodes += 1 + (item.size if is_references(item) else 0)
        limits.check_nodes(nodes, path)
        if isinstance(item, h5py.Group):
            items = members(item, depth + 1)
            fields = {name: value(member, depth + 1) for name, member in items.items()}
            # Each field of a struct array is a list of references that, unlike a cell array, has no class.
            if items and all(is_references(m) and "MATLAB_class" not in m.attrs for m in items.values()):
                return [dict(zip(fields, row, strict=True)) for row in zip(*fields.values(), strict=True)]
            return [fields]
        if not is_own_data(h5py, item) or item.attrs.get("MATLAB_empty"):
            return np.empty((0, 0))
        if is_references(item):
            return [value(file[reference], depth) if reference else None for reference in item[()].ravel()]
        if item.dtype.kind not in "biuf":
            return None
        if item.attrs.get("MATLAB_class") in (b"char", "char"):
            return "".join(map(chr, item[()].ravel().tolist())) if item.size <= 200 else ""
        return _Array(path, item)

    return {name: value(item, 0) for name, item in members(file, 0).items()}
