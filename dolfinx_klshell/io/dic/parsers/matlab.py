"""The structs of Ncorr, DuoDIC, MultiDIC and ALDIC, and plain variables, in MAT files of any version."""

import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.io.dic import limits
from dolfinx_klshell.io.dic.arrays import Arrays, as_columns
from dolfinx_klshell.io.dic.parsers import mat5, mat73
from dolfinx_klshell.io.dic.parsers.contents import Contents
from dolfinx_klshell.io.dic.units import PIXEL, length_unit

_IMAGES = ("reference_save", "current_save")
_NESTED = re.compile("plot_[uv]_ref_formatted|roi_ref_formatted|mask|pixtounits|spacing|units|Points3D")


def parse(path: Path) -> Contents:
    with open(path, "rb") as file:
        head = file.read(520)
    if head[512:516] == b"\x89HDF":
        variables = mat73.load(path, _wanted)
    else:
        variables = mat5.load(path, _wanted) if head.startswith(b"MATLAB") else _version_4(path)

    if ncorr := _field(variables, "data_dic_save") or _field(variables, "data_dic"):
        stages = _field(ncorr, "displacements") or []
        loaders = [partial(_ncorr, path, _field(ncorr, "dispinfo"), stage) for stage in stages]
        program = "ncorr"
    elif "ResultDisp" in variables:
        loaders = [partial(_aldic, path, variables, k) for k in range(len(variables["ResultDisp"]))]
        program = "aldic"
    elif surfaces := next(filter(None, map(_surfaces, variables.values())), None):
        loaders = [partial(_duodic, surfaces, k) for k in range(len(surfaces[0]))]
        program = "duodic"
    else:
        return _plain(path, variables)
    if not loaders:
        raise InputError(f"{path} is a project of {program} with no results; run the analysis, and save it")
    return Contents(dict(enumerate(loaders, 1)), program)


def _wanted(name: str, depth: int) -> bool:
    return name not in _IMAGES if depth < 2 else bool(_NESTED.fullmatch(name))


def _field(struct: Any, *names: str) -> Any:
    """The field of a struct, or of the first in an array or a cell; `None` if there is none."""
    for name in names:
        while isinstance(struct, list) and struct:
            struct = struct[0]
        struct = struct.get(name) if isinstance(struct, dict) else None
    return struct


def _number(value: Any, default: float) -> float:
    return (
        default if value is None or not np.size(np.asarray(value)) else float(np.ravel(np.asarray(value))[0])
    )


def _ncorr(path: Path, info: Any, stage: Any) -> Arrays:
    """Grids over the reference image, with `spacing` pixels skipped between their points."""
    grids = [_field(stage, f"plot_{letter}_ref_formatted") for letter in "uv"]
    grids.append(_field(stage, "roi_ref_formatted", "mask"))
    step = (_number(_field(info, "spacing"), np.nan) + 1) * _number(_field(info, "pixtounits"), np.nan)
    if np.isnan(step) or any(grid is None for grid in grids) or not np.asarray(grids[0]).size:
        raise InputError(
            f"{path} is a project of Ncorr with raw results; use Format Displacements, and save it"
        )
    u, v, mask = map(np.asarray, grids)
    rows, columns = np.nonzero(mask)
    stated = str(_field(info, "units") or PIXEL)
    unit = length_unit(stated) or stated
    if unit == PIXEL and _number(_field(info, "pixtounits"), 1) != 1:
        unit = "-"  # calibrated, but the name of the unit was left as it was
    values = step * columns, step * rows, u[rows, columns], v[rows, columns]
    return {f"{name} [{unit}]": column for name, column in zip(("x", "y", "ux", "uy"), values, strict=True)}


def _aldic(path: Path, variables: dict[str, Any], k: int) -> Arrays:
    """Nodes in pixels, and u and v in turns. An incremental analysis moves its reference image along."""
    result, meshes = variables["ResultDisp"][k], variables.get("ResultFEMeshEachFrame") or []
    total = _field(result, "U_accum")
    if total is None and variables.get("ResultInc2AccDisp"):
        total = variables["ResultInc2AccDisp"][k]
    if total is None:
        renewed = _number(_field(variables, "DICpara", "ImgSeqIncUnit"), np.inf)
        if k >= (1 if _number(_field(variables, "DICpara", "DICIncOrNot"), 0) else renewed):
            raise InputError(
                f"{path}: stage {k + 1} of this incremental ALDIC analysis does not start from the first "
                "image; save the accumulated displacements, or run it in accumulative mode"
            )
    u = np.asarray(_field(result, "U") if total is None else total, np.float64).reshape(-1, 2)
    own = meshes[k : k + 1] if total is None else []
    for mesh in (*own, *meshes[:1], variables.get("DICmesh")):
        if (nodes := _field(mesh, "coordinatesFEM")) is not None and (
            x := np.asarray(nodes)
        ).shape == u.shape:
            return dict(zip(("x", "y", "ux", "uy"), (*x.T, *u.T), strict=True))
    raise InputError(f"{path} is a result of ALDIC without the mesh of stage {k + 1}; save DICmesh with it")


def _surfaces(variable: Any) -> list[list[Any]]:
    """For each pair of cameras, or for all of them joined, the points of every stage."""
    found = [_field(pair, "Points3D") for pair in variable] if isinstance(variable, list) else []
    return [stages for stages in found if isinstance(stages, list) and stages]


def _duodic(surfaces: list[list[Any]], k: int) -> Arrays:
    """The programs' own `DispVec` is this same difference."""
    first, now = (np.concatenate([np.asarray(stages[i], np.float64) for stages in surfaces]) for i in (0, k))
    return dict(zip(("x", "y", "z", "ux", "uy", "uz"), (*first.T, *(now - first).T), strict=True))


def _plain(path: Path, variables: dict[str, Any]) -> Contents:
    """Named arrays, or else one struct of them. The entries of a struct array are stages."""
    structs = {
        name: v for name, v in variables.items() if isinstance(v, list) and v and isinstance(v[0], dict)
    }
    stages = [variables]
    if not any(hasattr(v, "__array__") and np.asarray(v).size > 1 for v in variables.values()) and structs:
        joined = {f"{name}/{field}": v for name, struct in structs.items() for field, v in struct[0].items()}
        stages = next(iter(structs.values())) if len(structs) == 1 else [joined]
    return Contents({k: partial(_columns, path, stage) for k, stage in enumerate(stages, 1)})


def _columns(path: Path, fields: dict[str, Any]) -> Arrays:
    arrays = {name: np.asarray(value) for name, value in fields.items() if hasattr(value, "__array__")}
    if not arrays:
        raise InputError(
            f"{path} is a MATLAB file that is not from Ncorr, DuoDIC, MultiDIC or ALDIC: it has "
            f"{', '.join(fields) or 'no variables'}. Save the arrays x, y, ux and uy from it"
        )
    if any(re.fullmatch(r"sigma_\d+", name) for name in arrays):
        # VIC numbers the variables of further areas of interest: X, X_0, X_1.
        areas: dict[str, list[np.ndarray]] = {}
        for name in sorted(arrays):
            areas.setdefault(re.sub(r"_\d+$", "", name), []).append(arrays[name].ravel())
        arrays = {name: np.concatenate(parts) for name, parts in areas.items()}
    return as_columns(arrays)


def _version_4(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat, whosmat

    listed = {name: shape for name, shape, kind in whosmat(path) if kind != "sparse"}
    limits.check_shapes(listed.values(), path)
    loaded = loadmat(path, variable_names=list(listed))
    return {name: array for name, array in loaded.items() if isinstance(array, np.ndarray)}
