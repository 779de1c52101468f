"""`[material]`: the law, and parameters that are known, stored in a file, or unknown."""

import math
from typing import Any

import numpy as np
from dolfinx import fem

from dolfinx_klshell._parallel import agreed
from dolfinx_klshell.fem.discretization.space import ShellSpace
from dolfinx_klshell.fem.material import Field, MaterialGrid, Parameter, material_space
from dolfinx_klshell.geometry.refinement import pair
from dolfinx_klshell.inverse.experiment import Unknown
from dolfinx_klshell.inverse.least_squares.variables import check_resolution
from dolfinx_klshell.inverse.optimization.start import first_guess
from dolfinx_klshell.io.case import schema
from dolfinx_klshell.io.case.lines import Key
from dolfinx_klshell.io.case.regions import read_labels
from dolfinx_klshell.io.case.source import Source
from dolfinx_klshell.io.results.material import read_parameter
from dolfinx_klshell.materials import Law, find_law

_PRESTRETCHES = ("prestretch", "prestretch2")
_START_OF_ADAPTATION = 2  # elements per direction


class Parameters:
    """Builds the parameters of a case, and collects the unknown ones. All methods are collective.

    Attributes:
        unknowns: The unknowns so far, by their place in the file.
    """

    def __init__(self, source: Source, document: schema.Document, space: ShellSpace) -> None:
        self._source, self._table, self._space = source, document.material, space
        self._adapt, self._patches = document.identify.adapt, len(space.surface.patches)
        self._spaces: dict[bool, fem.FunctionSpace] = {}
        self.unknowns: dict[Key, Unknown] = {}

    def law(self) -> Law:
        source, given = self._source, self._table.model_extra or {}
        with source.at(("material", "law")):
            kind = find_law(self._table.law)
        known = [*kind.parameter_names, *_PRESTRETCHES]
        for name in given:
            if name not in known:
                raise source.unknown_key(("material",), name, [*known, *schema.Material.model_fields])
        self._kind, self._given = kind, given
        values = {name: self.build(value, ("material", name)) for name, value in given.items()}
        with source.at(("material", "law")):
            law = kind(**{name: value for name, value in values.items() if name in kind.parameter_names})
        if stretches := {name: value for name, value in values.items() if name not in kind.parameter_names}:
            law = source.call(law.prestretched, stretches, ("material",))
        for name, value in values.items():
            unknown, nodal = self.unknowns.get(("material", name)), Field(name, value, self._patches).values
            with source.at(("material", name)):
                law.check_range(name, *((unknown and unknown.bounds) or (nodal.min(), nodal.max())))
        return law

    def build(self, value: Any, key: Key) -> Parameter:
        """The parameter that the file gives at `key`."""
        if key in self.unknowns:  # a support that several experiments share
            return self.unknowns[key].parameter
        if isinstance(value, dict) and value.keys() & schema.Known.model_fields.keys():
            known, name = self._source.validate(schema.Known, value, key), self._free_name(str(key[-1]))
            if known.std == 0:
                return known.value
            with self._source.at((*key, "std")):
                self.unknowns[key] = Unknown(
                    fem.Constant(self._space.mesh, known.value), name=name, std=known.std
                )
            return self.unknowns[key].parameter
        if isinstance(value, dict) and not value.keys() & schema.Stored.model_fields.keys():
            return self._unknown(self._source.validate(schema.Unknown, value, key), key)
        return self._known(value, key, str(key[-1]))

    def _known(self, value: Any, key: Key, name: str) -> float | fem.Function:
        source = self._source
        if type(value) in (int, float) and abs(value) < 1e308 and math.isfinite(value):
            return float(value)
        if not isinstance(value, dict):
            unknown = ", { value = …, std = … }, or {} if it is unknown" if key[-1] == name else ""
            raise source.error(
                key,
                f'{key[-1]} must be a finite number or {{ file = "material.csv" }}{unknown}, not {value!r}.',
            )
        stored = source.validate(schema.Stored, value, key)
        with source.at(key):
            function = read_parameter(
                source.file(stored.file),
                stored.column or name,
                source.comm,
                surface=lambda: self._space.surface,
            )
            Field(name, function, self._patches)  # refuses the field of another surface
        return function

    def _unknown(self, table: schema.Unknown, key: Key) -> Parameter:
        source, options = self._source, table.given("initial", "bounds", "field")
        name = options["name"] = table.name or self._free_name(str(key[-1]))
        bounds = None if table.bounds is None else (table.bounds[0], table.bounds[1])
        initial = (
            self._first_guess(key, bounds)
            if table.initial is None
            else self._known(table.initial, (*key, "initial"), name)
        )
        start = Field(name, initial, self._patches)
        if table.prior is not None:
            options["prior"] = self._known(table.prior, (*key, "prior"), name)
        if (regions := table.regions) is not None:
            options["regions"] = regions.names
            if (regions.names is None) == (regions.image is None):
                raise source.error(
                    (*key, "regions"), 'regions is a list of names, or { image = "labels.png" }.'
                )
            if regions.image is not None:
                with source.at((*key, "regions")), agreed(source.comm):
                    options["regions"] = read_labels(
                        source.file(regions.image), self._space.surface, regions.x, regions.y
                    )
        if table.field == "constant":
            parameter = fem.Constant(self._space.mesh, np.mean(start.values))
        else:
            Q = self._material_space(table.field == "piecewise-constant", key)
            parameter = fem.Function(Q, name=name)
            parameter.x.array[:] = start.at(Q.tabulate_dof_coordinates()[:, :2])
        with source.at(key, {option: (*key, option) for option in options}):
            self.unknowns[key] = Unknown(parameter, bounds, **options)
        return parameter

    def _first_guess(self, key: Key, bounds: tuple[float, float] | None) -> float:
        """A start for an unknown that has none. The fit scales it to the data."""
        name = str(key[-1])
        if bounds is not None and bounds[0] > 0:
            return math.sqrt(bounds[0] * max(bounds))
        if key[0] == "material" and name in self._kind.parameter_names:
            law = self._kind(**dict.fromkeys(self._kind.parameter_names))
            numbers = {other: _number(value) for other, value in self._given.items()}
            guess = first_guess(law, name, self._space.surface.diagonal, numbers)
            if bounds is None or bounds[0] < guess < bounds[1]:
                return guess
        if bounds is None:
            raise self._source.error(key, f"Nothing tells the size of {name}. Give it initial or bounds.")
        return sum(bounds) / 2

    def _free_name(self, name: str) -> str:
        """`stiffness`, then `stiffness2`, and so on."""
        taken = {unknown.name for unknown in self.unknowns.values()}
        names = [name, *(f"{name}{number + 2}" for number in range(len(taken)))]
        return next(name for name in names if name not in taken)

    def _material_space(self, piecewise_constant: bool, user: Key) -> fem.FunctionSpace:
        source, elements, knots = self._source, self._table.elements, self._table.knots
        if elements is not None and knots is not None:
            raise source.error(("material", "knots"), "Give either elements or knots, not both.")
        if elements is None and knots is None and not self._adapt:
            raise source.error(
                user,
                f"The unknown field {user[-1]} needs a mesh: add elements = [8, 8] to [material]. "
                'For one unknown number, add field = "constant" here.',
            )
        if piecewise_constant not in self._spaces:
            with source.at(("material", "knots" if knots else "elements")):
                if elements is not None:  # before the mesh is built, which takes long
                    check_resolution(math.prod(pair(elements, "elements")), [self._space.surface])
                self._spaces[piecewise_constant] = material_space(
                    self._space,
                    _START_OF_ADAPTATION if elements is None else elements,
                    knots=None if knots is None else (knots.u, knots.v),
                    piecewise_constant=piecewise_constant,
                )
        return self._spaces[piecewise_constant]

    def describe(self, unknown: Unknown) -> dict[str, Any]:
        """An unknown in plain values."""
        parameter = unknown.parameter
        nodes = MaterialGrid.of(parameter.function_space).size if isinstance(parameter, fem.Function) else 1
        return {"nodes": nodes, "bounds": unknown.bounds and list(unknown.bounds)}


def _number(value: Any) -> float | None:
    """The number that a parameter is given, or starts from."""
    value = value.get("value", value.get("initial")) if isinstance(value, dict) else value
    return float(value) if type(value) in (int, float) else None
