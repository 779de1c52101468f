"""The columns that say which points are valid."""

import operator
import re
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from dolfinx_klshell._errors import InputError
from dolfinx_klshell._parallel import total
from dolfinx_klshell.io.dic.cells import is_switch, is_value
from dolfinx_klshell.io.dic.formats import Format
from dolfinx_klshell.io.dic.header import Header
from dolfinx_klshell.io.dic.options import Options
from dolfinx_klshell.io.dic.remarks import Remarks

_TESTS = {"=": operator.eq, "!=": operator.ne, "<": operator.lt, "<=": operator.le}
_TESTS |= {"==": operator.eq, ">": operator.gt, ">=": operator.ge}
_CONDITION = re.compile(
    r"(.+?)\s*([<>!=]=|[<>=])\s*([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)\s*"
)
# By their usual names, what holds for a valid point.
_USUAL = {
    "(?:is)?(?:valid|converged|ok|good|success|enabled)(?:point|vector|flag)?|validity|inroi": ("!=", 0.0),
    "(?:is)?(?:invalid|masked|outlier|bad|failed|lost|rejected|disabled)(?:point|vector|flag)?": ("=", 0.0),
    "sigma": ("!=", -1.0),
}
# Programs differ on whether zero is the good value here.
_EITHER_WAY = "mask|flags?|status"


@dataclass(frozen=True)
class _Rule:
    column: int
    test: str
    value: float


class Flags:
    """The rules for the rows of one table.

    Attributes:
        columns: Those that they need.
    """

    def __init__(self, header: Header, found: Format, options: Options, taken: set[int]) -> None:
        self._names, self._unclear = header.bare, []
        self._rules = [_Rule(c, "!=", flag) for c, flag in found.flags.items()]
        self._rules += [_Rule(c, ">=", options.min_correlation) for c in found.correlations]
        example = header.table.example
        free = {c for c, cell in enumerate(example) if is_value(cell) or is_switch(cell)} - taken
        free -= {rule.column for rule in self._rules}
        if options.valid is None:
            usual = _USUAL | {"zncc": (">=", options.min_correlation)}
            self._rules += [
                _Rule(c, *test) for name, test in usual.items() for c in header.find(name) if c in free
            ]
            self._unclear = [c for c in header.find(_EITHER_WAY) if c in free]
        else:
            conditions = [options.valid] if isinstance(options.valid, str) else options.valid
            given = [_parse(header, condition) for condition in conditions]
            self._rules = given + [r for r in self._rules if r.column not in {rule.column for rule in given}]
        self.columns = [rule.column for rule in self._rules] + self._unclear

    def valid(
        self, comm: MPI.Comm, values: dict[int, np.ndarray], data: np.ndarray, said: Remarks
    ) -> np.ndarray:
        """Which of this rank's rows are valid. `data` are their measured numbers. Collective."""
        valid, rules = np.ones(len(data), dtype=bool), list(self._rules)
        for rule in rules:
            valid &= _holds(rule, values)
        for column in self._unclear:
            usable = valid & np.isfinite(data).all(axis=1)
            if found := self._placeholders(comm, column, values[column][usable], data[usable], said):
                rules.append(found)
                valid &= _holds(found, values)
        if rules and comm.allreduce(not valid.all(), MPI.LOR):
            wording = (
                f"{self._names[r.column] or f'column {r.column + 1}'} {r.test} {r.value:g}" for r in rules
            )
            said.notes.append(f"Points are flagged invalid, and dropped, unless {' and '.join(wording)}.")
        return valid

    def _placeholders(
        self, comm: MPI.Comm, column: int, flags: np.ndarray, data: np.ndarray, said: Remarks
    ) -> _Rule | None:
        """The rule of an unclear column, if the rows on one side of it all hold the same filler."""
        sides = data[flags == 0], data[flags != 0]
        counts = total(comm, [len(side) for side in sides])
        if not counts.all():
            return None
        low = total(comm, [side.min(initial=np.inf) for side in sides], MPI.MIN)
        filled = low == total(comm, [side.max(initial=-np.inf) for side in sides], MPI.MAX)
        if filled.any():
            return None if filled.all() else _Rule(column, "!=" if filled[0] else "=", 0.0)
        name = self._names[column]
        (said.questions if name.lower() == "mask" else said.warnings).append(
            f"Its column {name!r} may mark invalid points, by zero or by other values: say which are valid, "
            f'as in valid = "{name} {"=" if counts[0] > counts[1] else "!="} 0", or keep all with valid = [].'
        )
        return None


def _holds(rule: _Rule, values: dict[int, np.ndarray]) -> np.ndarray:
    return _TESTS[rule.test](values[rule.column], rule.value) & ~np.isnan(values[rule.column])


def _parse(header: Header, condition: str) -> _Rule:
    if not isinstance(condition, str):
        raise InputError(
            f'{header.table.path}: `valid` has conditions such as "sigma >= 0", not {condition!r}'
        )
    found = _CONDITION.fullmatch(condition)
    name, test, value = found.groups() if found else (condition, "!=", "0")
    is_number = name.isdecimal() and name not in header.bare
    return _Rule(header.column(int(name) if is_number else name, "valid"), test, float(value))
