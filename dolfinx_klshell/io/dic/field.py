"""The field of one stage: its valid numbers, in the model's unit and with y up."""

from functools import cached_property
from typing import Any

from mpi4py import MPI

import numpy as np

from dolfinx_klshell._errors import InputError
from dolfinx_klshell._parallel import total
from dolfinx_klshell.inverse.data.measurement import Measurement
from dolfinx_klshell.inverse.data.positions import diagonal
from dolfinx_klshell.io.dic.export import Export
from dolfinx_klshell.io.dic.header import Table
from dolfinx_klshell.io.dic.options import Options
from dolfinx_klshell.io.dic.plan import Plan
from dolfinx_klshell.io.dic.remarks import Remarks
from dolfinx_klshell.io.dic.stages import join


class Field:
    """This rank's rows of a stage. Construction and all methods are collective.

    Attributes:
        points: Positions as the file means them, (n, 2 or 3), NaN for invalid points. Until `relate` is
            called, a file of displacements alone has (n, 0).
        displacements: (n, 2 or 3), zero along an axis that was not measured; `None` for positions alone.
        axes: Those that were measured.
        coordinates: What `points` are: "reference", "deformed" or "unknown".
        settled: Whether the format, the user or a second stage says so.
    """

    def __init__(self, export: Export, frame: int, table: Table, plan: Plan, options: Options) -> None:
        self.path, self.comm, self.plan, self.options = export.path, export.comm, plan, options
        self.frame = frame if len(export.frames) > 1 else None
        self.name = self.path.name + ("" if self.frame is None else f", frame {frame}")
        self.remarks, self.axes = Remarks() + plan.remarks, plan.axes
        given = "deformed" if options.coordinates == "eulerian" else options.coordinates
        self.coordinates, self.settled = given or plan.found.coordinates, plan.found.certain or bool(given)
        self.settled &= self.coordinates != "unknown"

        roles, factors = plan.roles, plan.scaling.factors
        # Without ids, only its place among the rows tells which point a row is.
        by_row = "id" not in roles and options.tracked and not (plan.axes and "x" in roles)
        rows = table.read(plan.wanted, keep_empty=plan.found.keep_empty or by_row)
        rows[np.isinf(rows)] = np.nan
        values = dict(zip(plan.wanted, rows.T, strict=True))
        self._ids = values[roles["id"]] if "id" in roles else None
        self.points = np.empty((len(rows), len(roles.keys() & {*"xyz"})))
        for k, axis in enumerate("xyz"[: self.points.shape[1]]):
            self.points[:, k] = values[roles[axis]] * factors[axis]
        self.displacements = np.zeros((len(rows), 2 + ("z" in self.axes))) if self.axes else None
        for k, axis in enumerate("xyz"):
            if self.displacements is not None and axis in self.axes:
                role = f"u{axis}" if f"u{axis}" in roles else f"{axis}_def"
                start = 0 if role[0] == "u" else self.points[:, k]
                self.displacements[:, k] = values[roles[role]] * factors[role] - start

        data = self.points if self.displacements is None else self.displacements
        self._valid = plan.flags.valid(self.comm, values, data, self.remarks)
        self.points[~self._valid] = np.nan
        self._weights = np.column_stack([values[c] for c in plan.weighted]) if plan.weighted else None
        if self._weights is not None:
            self._weights[~self._valid] = np.nan
        self._clocks, self._lost = {c: values[c] for c in plan.clocks}, 0
        if self.points.shape[1] and self.displacements is not None:
            self._refuse_history(self.displacements)
            self._drop_zeros(self.displacements)
        elif self.points.shape[1] and options.zeros != "keep":
            self._drop_blank(np.flatnonzero(~self.points.any(axis=1)))

    @property
    def is_whole(self) -> bool:
        """Whether it has both positions and displacements."""
        return self.displacements is not None and self.points.shape[1] > 0

    def relate(self, base: "Field") -> None:
        """Complete positions alone, or displacements alone, with the positions of the unloaded stage."""
        stage = self.displacements is None
        if stage and self.options.coordinates == "reference":
            raise InputError(f"{self.path} is a deformed stage if it has a `reference`: remove `coordinates`")
        if base.points.shape[1] not in ((self.points.shape[1],) if stage else (2, 3)):
            axes = ", ".join("xyz"[: self.points.shape[1] or 2])
            raise InputError(f"{base.path}: a `reference` for {self.path.name} needs the columns {axes}")
        mine, theirs = self.plan.scaling.unit, base.plan.scaling.unit
        if mine != theirs and (stage or theirs):
            raise InputError(
                f"{self.path} is in {mine or 'no stated unit'}, and {base.path} in "
                f"{theirs or 'no stated unit'}: set `units` or `file_units`"
            )
        if self._ids is not None and base._ids is not None:
            ids = self._ids, base._ids
        else:
            ids = self._row_numbers(), base._row_numbers()
            if len(counts := set(total(self.comm, [len(self.points), len(base.points)]))) > 1:
                raise InputError(
                    f"{self.path} and {base.path} have {min(counts):.0f} and {max(counts):.0f} rows, and no "
                    "ids to match them by: name that column, as in columns = { id = 1 }, or set tracked "
                    "= false"
                )
            (self.remarks.warnings if stage else self.remarks.notes).append(
                f"With no ids, its points are taken to be those of {base.name}, row by row."
                + " If they are separate scans, set tracked = false." * stage
            )
        before, self._lost = join(self.comm, ids[0], ids[1], base.points, (self.path, base.path))
        before[~self._valid] = np.nan
        if self.displacements is None:
            self.displacements, self.axes = self.points - before, "xyz"[: before.shape[1]]
            self.coordinates = "deformed"
        else:
            self.points, self.coordinates = before, "reference"
            self._drop_zeros(self.displacements)
        self.settled = True

    def _row_numbers(self) -> np.ndarray:
        return sum(self.comm.allgather(len(self.points))[: self.comm.rank]) + np.arange(
            len(self.points), dtype=float
        )

    @cached_property
    def usable(self) -> tuple[np.ndarray, np.ndarray]:
        """The valid points of a whole field, and their displacements along the same axes."""
        assert self.displacements is not None
        valid = np.isfinite(self.points).all(axis=1) & np.isfinite(self.displacements).all(axis=1)
        x, u = self.points[valid], self.displacements[valid]
        return x, np.pad(u, ((0, 0), (0, 1)))[:, : x.shape[1]]

    @cached_property
    def motion(self) -> float:
        """The largest displacement of a whole field, over its diagonal."""
        assert self.displacements is not None
        moves = np.abs(self.displacements[np.isfinite(self.points[:, 0])])
        largest = self.comm.allreduce(float(moves.max(initial=0.0, where=np.isfinite(moves))), MPI.MAX)
        return largest and largest / max(diagonal(self.comm, self.points), 1e-300)

    def _refuse_history(self, u: np.ndarray) -> None:
        """One point over time fills a table too, and so do several instants of a field."""
        comm, x, names = self.comm, self.points, self.plan.header.table.names
        if self.plan.scaling.clashing:
            return
        ticking = [c for c, clock in self._clocks.items() if diagonal(comm, clock[:, None]) > 0]
        shared = min(x.shape[1], u.shape[1])
        readings = [x, x[:, :shared] - u[:, :shared]] if ticking else [x]
        # No field is strained by 2,000 %.
        moves = u if (valid := np.isfinite(x[:, 0])).all() else u[valid]
        reach = 20 * min(diagonal(comm, reading) for reading in readings)
        if reach < diagonal(comm, moves) and _are_many(
            comm, (abs(moves) > reach).any(axis=1), 1 if ticking else 2
        ):
            raise InputError(
                f"{self.path} is one point's history, not a displacement field: it mixes load levels at one "
                "position. Export all points of each image, or check `columns` and the units"
            )
        for reading in readings if ticking else ():
            rows = np.column_stack([reading, self._clocks[ticking[0]]])
            rows = rows[np.isfinite(rows).all(axis=1) & reading.any(axis=1)]
            first = np.concatenate(comm.allgather(rows[:1]))[:1]
            again = (abs(rows - first)[:, :-1].sum(axis=1) <= 1e-6 * diagonal(comm, x)) if len(first) else []
            if len(first) and comm.allreduce(bool((rows[again, -1] != first[0, -1]).any()), MPI.LOR):
                raise InputError(
                    f"{self.path} mixes load levels: its points come again as {names[ticking[0]]!r} goes on; "
                    f'split it with columns = {{ frame = "{names[ticking[0]]}" }}, or export a file for each'
                )

    def _drop_blank(self, rows: np.ndarray) -> None:
        """One point may lie at the origin and stay there, but not two."""
        if self.comm.allreduce(len(rows)) > 1:
            self.points[rows] = np.nan
            self.remarks.notes.append("Rows that hold only zeros are taken for lost points.")

    def _drop_zeros(self, u: np.ndarray) -> None:
        """Programs write lost points as zeros, and users export them without the column that says so."""
        comm, zero = self.comm, np.flatnonzero(u[:, 0] == 0)
        zero = zero[~u[zero].any(axis=1) & np.isfinite(self.points[zero]).all(axis=1)]
        if self.options.zeros == "keep" or not comm.allreduce(len(zero)):
            return
        self._drop_blank(zero[~self.points[zero].any(axis=1)])
        zero = zero[np.isfinite(self.points[zero, 0])]
        is_zero = np.zeros(len(u), bool)
        is_zero[zero] = True
        moving = ~is_zero & np.isfinite(self.points[:, 0]) & np.isfinite(u[:, 0])
        if not total(comm, [len(zero), int(moving.sum())]).all():
            return
        masked = is_zero if self.options.zeros == "drop" else self.plan.mask(comm, self.points, u, is_zero)
        self.points[masked] = np.nan
        dropped, kept = total(comm, [masked.sum(), len(zero) - masked.sum()])
        if dropped and self.options.zeros is None:
            self.remarks.notes.append(
                'Vectors of exactly zero amid moving ones are taken as masked, and dropped; zeros = "keep" '
                "keeps them."
                + ' Those where the field runs out to zero are taken as held; zeros = "drop" drops them too.'
                * bool(kept)
            )

    def measurement(
        self, load_factor: float = 1.0, told: dict[str, Any] | None = None, **settings: Any
    ) -> Measurement:
        """`told` adds to `source`, and `settings` are further arguments of `Measurement`."""
        x, u, weights = self.points, self.displacements, self._all_weights()
        # Positions and displacements in different units cannot be subtracted.
        deformed = self.coordinates == "deformed" and not self.plan.scaling.clashing
        if u is not None and not self.options.tracked:
            x, u = x + (not deformed) * np.pad(u, ((0, 0), (0, 1)))[:, : x.shape[1]], None
        if self._lost:
            gap = ((0, self._lost), (0, 0))
            x = np.pad(x, gap, constant_values=np.nan)
            u, weights = (None if rows is None else np.pad(rows, gap) for rows in (u, weights))
        return Measurement(
            x,
            u,
            load_factor,
            weights=weights,
            coordinates="deformed" if deformed else "reference",
            tracked=u is not None,
            name=self.name,
            comm=self.comm,
            source=self.source | (told or {}),
            **settings,
        )

    @property
    def source(self) -> dict[str, Any]:
        """What was understood of the file. Not collective."""
        return {
            "file": str(self.path),
            **({} if self.frame is None else {"frame": self.frame}),
            "format": self.plan.format,
            "columns": self.plan.columns,
            "units": self.plan.scaling.unit,
            "coordinates": "eulerian" if self.options.coordinates == "eulerian" else self.coordinates,
            **self.remarks.told(),
        }

    def _all_weights(self) -> np.ndarray | None:
        """The user's weights for each row, with zeros along the axes that are not compared."""
        tracked = self.displacements is not None and self.options.tracked
        axes = self.axes if tracked else "xyz"[: self.points.shape[1]]
        weights = self._weights
        if weights is None and self.options.weights is not None:
            weights = self._given_weights(len(axes))
        every = "xyz"[: 2 + ("z" in axes)]
        compared = [axis in axes and axis in (self.options.components or axes) for axis in every]
        if (all(compared) and len(every) <= self.points.shape[1]) or not tracked:
            return weights
        if weights is not None and weights.shape[1] not in (1, len(axes)):
            raise InputError(
                f"{self.path}: `weights` names one column, or one for each of its {len(axes)} components"
            )
        spread = np.zeros((len(self.points), len(every)))
        spread[:, [every.index(axis) for axis in axes]] = 1.0 if weights is None else weights
        return spread * compared

    def _given_weights(self, components: int) -> np.ndarray:
        """Weights given as numbers, for each component or for each row of the whole file."""
        counts = self.comm.allgather(len(self.points))
        first, count = sum(counts[: self.comm.rank]), len(self.points)
        try:
            weights = np.asarray(self.options.weights, dtype=np.float64)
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


def _are_many(comm: MPI.Comm, rows: np.ndarray, least: int) -> bool:
    """Whether more rows are marked than outliers would explain. Collective."""
    marked, count = total(comm, [int(rows.sum()), len(rows)])
    return bool(marked >= max(least, count / 3))
