"""From files to fields, by one set of options."""

from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

from dolfinx_klshell._errors import InputError
from dolfinx_klshell._parallel import on_root
from dolfinx_klshell.io.dic.export import Export
from dolfinx_klshell.io.dic.field import Field
from dolfinx_klshell.io.dic.header import Header
from dolfinx_klshell.io.dic.layout import without_numbers
from dolfinx_klshell.io.dic.options import Options, is_whole
from dolfinx_klshell.io.dic.plan import Plan

_POSITIONS_ONLY = (
    "It holds positions only: set `reference` to the file of the unloaded stage, "
    "or tracked = false for a scan."
)


class Reader:
    """Reads files, and remembers what they have in common. Construction and all methods are collective.

    Attributes:
        base: The unloaded stage or the nodes, which complete a field of positions or displacements alone.
    """

    def __init__(self, comm: MPI.Intracomm, options: Options) -> None:
        self.comm, self.options = comm, options
        self._last: Export | None = None
        self._plans: dict[tuple, Plan] = {}
        self.base: Field | None = None
        if options.reference is not None:
            own = replace(
                options, reference=None, weights=None, components=None, valid=None, coordinates=None
            )
            if not on_root(comm, (path := Path(options.reference)).exists):
                raise InputError(f"{path}: there is no such file; correct or remove `reference`")
            export = Export(path, comm, own)
            table = export.table(export.frames[0])
            plan = Plan(Header(table, export.program), own, None, as_reference=True)
            self.base = Field(export, export.frames[0], table, plan, own)

    def open(self, path: Path) -> Export:
        if self._last is None or self._last.path != path:
            self._last = Export(path, self.comm, self.options, like=self._last)
        return self._last

    def field(self, path: Path, frame: int | None = None) -> Field:
        """A stage, or else the only one, as whole as `base` can make it."""
        export = self.open(path)
        if frame is None and len(export.frames) > 1:
            raise InputError(f"{path} holds {len(export.frames)} stages: make it a series of its own")
        table = export.table(frame := export.frames[0] if frame is None else frame)
        key = export.program, without_numbers(table.preamble), *table.names
        if key not in self._plans:
            nodes = self.base.plan if self.base else None
            self._plans[key] = Plan(Header(table, export.program), self.options, nodes, as_reference=False)
        field = Field(export, frame, table, self._plans[key], self.options)
        if not self.options.tracked and field.displacements is None:
            field.coordinates = "deformed"
        elif not field.is_whole and self.base is not None:
            field.relate(self.base)
        elif self.base is not None and not self.base.is_whole:
            raise InputError(f"{path} holds displacements already: remove `reference`")
        elif not field.is_whole:
            field.remarks.questions.append(_POSITIONS_ONLY)
        return field

    def adopt(self, first: Field) -> None:
        """Make the first of several stages of positions alone the unloaded one."""
        if self.base is None and self.options.tracked and not first.is_whole:
            self.base = first
            first.remarks.questions.remove(_POSITIONS_ONLY)
            first.relate(first)

    def single(self, path: Path, frame: int | None) -> tuple[Field, list[Field]]:
        """The field of a measurement, and other stages that are at hand to compare it with."""
        if frame is not None and not is_whole(frame):
            raise InputError(f"{path}: frame must be a whole number, not {frame!r}")
        frames = self.open(path).frames
        companions = [self.base] if self.base else []
        if len(frames) > 1 and frame != frames[0]:
            companions.append(first := self.field(path, frames[0]))
            self.adopt(first)
        field = self.field(path, frames[-1] if frame is None else frame)
        if frame is None and len(frames) > 1 and (len(frames) > 2 or not first.is_whole or first.motion):
            field.remarks.questions.append(
                f"It mixes load levels: set `frame` to one of its {len(frames)}, from {frames[0]} to "
                f"{frames[-1]}, or read it as a series."
            )
        return field, companions


def answered(field: Field) -> Field:
    """The field, if nothing about it is left open."""
    if field.remarks.questions:
        raise InputError(f"{field.path}: {' '.join(dict.fromkeys(field.remarks.questions))}")
    return field
