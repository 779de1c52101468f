"""The field in one file: its valid numbers, in the model's unit and with y up."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from dolfinx_klshell._errors import InputError
from dolfinx_klshell._parallel import on_root
from dolfinx_klshell.io.dic.arrays import ArrayTable, loader
from dolfinx_klshell.io.dic.cells import is_value
from dolfinx_klshell.io.dic.columns import Column, choose_columns, find_column
from dolfinx_klshell.io.dic.formats import DISPLACEMENTS, POSITIONS, Format, Header, recognize
from dolfinx_klshell.io.dic.stages import join
from dolfinx_klshell.io.dic.table import TextTable
from dolfinx_klshell.io.dic.units import METRES, PIXEL, length_unit


@dataclass(frozen=True, kw_only=True)
class Options:
    """How to read a file. `read_measurement` describes each."""

    tracked: bool = True
    coordinates: str | None = None
    columns: Mapping[str, Column] | Sequence[Column] | None = None
    units: str | None = None
    file_units: str | None = None
    pixel_size: float | None = None
    flip_y: bool | None = None
    reference: str | PathLike[str] | None = None
    format: str | None = None
    weights: Any = None
    decimal: str | None = None
    min_correlation: float = 0.8

    def check(self, path: Path) -> None:
        """Refuse values that no file could be read with."""
        lengths = ", ".join(METRES)
        size, correlation = self.pixel_size, self.min_correlation
        rules = {
            "coordinates": (self.coordinates in ("reference", "deformed"), '"reference" or "deformed"'),
            "units": (length_unit(str(self.units)) in METRES, f"one of {lengths}"),
            "file_units": (length_unit(str(self.file_units)), f"one of {lengths}, {PIXEL}"),
            "pixel_size": (isinstance(size, Real) and 0 < float(size) < math.inf, "a positive number"),
            "flip_y": (isinstance(self.flip_y, bool), "true or false"),
            "min_correlation": (isinstance(correlation, Real) and abs(float(correlation)) <= 1, "in [-1, 1]"),
        }
        for key, (holds, rule) in rules.items():
            if not holds and getattr(self, key) is not getattr(Options, key):
                raise InputError(f"{path}: {key} must be {rule}, not {getattr(self, key)!r}")


class Field:
    """This rank's rows of a file, with NaN positions for invalid points. Construction is collective.

    Attributes:
        points: Positions as the file means them, (n, 2 or 3).
        displacements: (n, 2 or 3), or `None` for a stage of positions with no reference stage.
        weights: (n, 1 or components), or `None`.
        coordinates: What `points` are: "reference", "deformed" or "unknown".
        unit: The unit of the numbers; `None` if it is not known.
        clashing: Whether the columns are still in different units.
        notes: What the user should know.
        questions: What the user must settle before the numbers can be used.
    """

    def __init__(
        self, path: Path, comm: MPI.Intracomm, options: Options, *, as_reference: bool = False
    ) -> None:
        options.check(path)
        self.path, self.comm, self._options = path, comm, options
        load = on_root(comm, lambda: loader(path))
        table = TextTable(path, comm, options.decimal) if load is None else ArrayTable(path, comm, load)
        header = Header(table)
        self.format, found = recognize(header, options.format)
        roles = choose_columns(header, found, options.columns, options.tracked)
        self.columns = {role: table.names[c] or f"column {c + 1}" for role, c in roles.items()}
        self.coordinates = options.coordinates or found.coordinates
        self.notes = list(found.notes)
        self.questions: list[str] = []
        if "z" in roles and "ux" in roles and "uz" not in roles:
            self.notes.append("No column is known to hold uz, so only x and y are compared.")

        scales = self._scales(header, found, {role: c for role, c in roles.items() if role != "id"})
        weighted = [] if as_reference else _weight_columns(header, options.weights)
        values = self._read(header, found, [*roles.values(), *weighted])
        self._ids = values[roles["id"]] if "id" in roles else None

        def vectors(axes: tuple[str, ...]) -> np.ndarray:
            return np.column_stack([values[roles[axis]] * scales[axis] for axis in axes if axis in roles])

        self.points = self._valid_only(vectors(POSITIONS))
        self.displacements = vectors(DISPLACEMENTS) if "ux" in roles else None
        self.weights = self._valid_only(np.column_stack([values[c] for c in weighted])) if weighted else None
        if as_reference:
            return
        if options.weights is not None and not weighted:
            self.weights = self._given_weights()
        if not options.tracked:
            self.coordinates = "deformed"
        elif options.reference is not None:
            self._subtract(Path(options.reference))
        elif self.displacements is None:
            self.questions.append(
                "It holds positions only: set `reference` to the file of the unloaded stage."
            )
        else:
            self._drop_placeholders(self.displacements)

    def _read(self, header: Header, found: Format, wanted: list[int]) -> dict[int, np.ndarray]:
        """Read columns by index, and with them those that say which rows are valid."""
        stages = [c for c in header.find("frame|stage|loadstep") if is_value(header.table.example[c])]
        wanted = list(dict.fromkeys([*wanted, *found.flags, *found.correlations, *stages]))
        values = dict(zip(wanted, header.table.read(wanted, keep_empty=found.keep_empty).T, strict=True))

        for c in stages:
            seen = set().union(
                *self.comm.allgather(np.unique(values[c][np.isfinite(values[c])])[:2].tolist())
            )
            if len(seen) > 1:
                raise InputError(
                    f"{self.path} mixes load levels: its column {header.table.names[c]!r} varies; "
                    "export a file for each level"
                )
        self._valid = np.ones(len(values[wanted[0]]), dtype=bool)
        rules = []
        for c, flag in found.flags.items():
            self._valid &= (values[c] != flag) & ~np.isnan(values[c])
            rules.append(f"{header.bare[c]} = {flag:g}")
        for c in found.correlations:
            self._valid &= values[c] >= self._options.min_correlation
            rules.append(f"{header.bare[c]} < min_correlation")
        if flagged := self.comm.allreduce(int((~self._valid).sum())):
            self.notes.append(f"{flagged} points are flagged invalid ({' or '.join(rules)}).")
        return values

    def _valid_only(self, rows: np.ndarray) -> np.ndarray:
        rows[~self._valid] = np.nan
        return rows

    def _scales(self, header: Header, found: Format, roles: dict[str, int]) -> dict[str, float]:
        """The factor on each role, and `unit`. Where a question is open, the file's numbers stay."""
        options = self._options
        stated = {role: header.units[c] or found.units.get(c) for role, c in roles.items()}
        if options.file_units is not None:
            stated = dict.fromkeys(roles, length_unit(options.file_units))
        elif options.pixel_size is not None and not found.calibrated and not any(stated.values()):
            stated = dict.fromkeys(roles, PIXEL)
        units, target = set(stated.values()), length_unit(options.units or "")
        known = units - {None}
        listing = ", ".join(f"{role} in {unit or 'no stated unit'}" for role, unit in stated.items())
        self.unit = next(iter(known)) if len(known) == 1 else listing if known else None

        scales = dict.fromkeys(roles, 1.0)
        if units == {PIXEL} and options.pixel_size is not None:
            scales, self.unit = dict.fromkeys(roles, float(options.pixel_size)), target
        elif units == {PIXEL}:
            self.questions.append(
                "It is in pixels: set `pixel_size` to a pixel's length in the model's unit."
            )
        elif not known <= METRES.keys() or (target and known and None in units):
            self.questions.append(
                f"Its units do not fit together ({listing}): set `columns` or `file_units`."
            )
        elif options.pixel_size is not None:
            raise InputError(
                f'{self.path} is not in pixels ({listing}): remove `pixel_size`, or set file_units = "px"'
            )
        elif target and known:
            scales, self.unit = (
                {role: METRES[str(unit)] / METRES[target] for role, unit in stated.items()},
                target,
            )
        elif len(known) > 1:
            self.questions.append(f"Its units differ ({listing}): set `units` to the model's unit.")
        elif target:
            self.notes.append(
                f"It states no unit, and is taken to be in {target}; `file_units` overrides that."
            )

        self.clashing = len(units) > 1 and bool(self.questions)
        if (units == {PIXEL} and not self.questions) if options.flip_y is None else options.flip_y:
            # Half a turn about x, which unlike a mirror keeps the frame right-handed.
            scales = {role: scale if role in ("x", "ux") else -scale for role, scale in scales.items()}
            self.notes.append("y and uy have changed sign, so that y points up; flip_y = false keeps them.")
        return scales

    def _given_weights(self) -> np.ndarray:
        """Weights given as numbers, for each component or for each row of the whole file."""
        counts = self.comm.allgather(len(self.points))
        first, count = sum(counts[: self.comm.rank]), len(self.points)
        components = (self.points if self.displacements is None else self.displacements).shape[1]
        try:
            weights = np.asarray(self._options.weights, dtype=np.float64)
        except (TypeError, ValueError):
            weights = np.empty(())
        if weights.shape == (components,):
            return np.tile(weights, (count, 1))
        if weights.shape in ((sum(counts),), (sum(counts), components)):
            return weights.reshape(len(weights), -1)[first : first + count]
        raise InputError(
            f"{self.path}: `weights` names columns, or is {components} numbers, "
            f"or has an entry for each of the {sum(counts)} rows"
        )

    def _subtract(self, path: Path) -> None:
        """Take the displacements as the difference to a reference stage."""
        if self._ids is None:
            raise InputError(f"{self.path} holds displacements already: remove `reference`")
        if self._options.coordinates == "reference":
            raise InputError(f"{self.path} is a deformed stage if it has a `reference`: remove `coordinates`")
        stage = Field(path, self.comm, self._options, as_reference=True)
        if stage._ids is None or stage.columns.keys() != self.columns.keys():
            raise InputError(
                f"{path}: a `reference` needs the columns {', '.join(self.columns)} and no displacements"
            )
        if stage.unit != self.unit:
            raise InputError(
                f"{self.path} is in {self.unit or 'no stated unit'}, and {path} in "
                f"{stage.unit or 'no stated unit'}: set `units` or `file_units`"
            )
        before, lost = join(self.comm, self._ids, stage._ids, stage.points, (self.path, path))

        def padded(rows: np.ndarray) -> np.ndarray:
            return np.pad(rows, ((0, lost), (0, 0)), constant_values=np.nan)

        self.points, self.displacements = padded(self.points), padded(self.points - before)
        self.weights = None if self.weights is None else padded(self.weights)
        self.coordinates = "deformed"

    def _drop_placeholders(self, displacements: np.ndarray) -> None:
        """Programs write lost points as zeros, and users export them without the column that says so."""
        zero = np.flatnonzero(self.points[:, 0] == 0)
        zero = zero[~(self.points[zero].any(axis=1) | displacements[zero].any(axis=1))]
        if (count := self.comm.allreduce(len(zero))) > 1:
            self.points[zero] = np.nan
            self.notes.append(f"{count} rows hold only zeros, and are taken for lost points.")


def _weight_columns(header: Header, weights: Any) -> list[int]:
    names = [weights] if isinstance(weights, str) else weights
    if isinstance(names, list | tuple) and all(isinstance(name, str) for name in names):
        return [find_column(header, name, "weights") for name in names]
    return []
