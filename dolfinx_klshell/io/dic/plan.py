"""How the columns of a table are read. The files of a series share one plan."""

from typing import Any

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.io.dic.cells import is_value
from dolfinx_klshell.io.dic.columns import choose_columns, given_columns, lacking
from dolfinx_klshell.io.dic.flags import Flags
from dolfinx_klshell.io.dic.formats import DEFORMED, DISPLACEMENTS, POSITIONS, Format, recognize
from dolfinx_klshell.io.dic.header import Header
from dolfinx_klshell.io.dic.masked import Mask
from dolfinx_klshell.io.dic.options import Options
from dolfinx_klshell.io.dic.remarks import Remarks
from dolfinx_klshell.io.dic.scaling import Scaling, scaling

_OWN_NAMES = "[xyzuvw]|u[xyz]"
_MEANT = ".*(?:force|load|reaction).*|weights?"
_INSTANT = "t|time.*|step|increment|image|frame|stage|loadstep"


class Plan:
    """Not collective.

    Args:
        nodes: The plan of the `reference` file, if one is given.
        as_reference: Whether this is that file, of which only ids and positions may be named.

    Attributes:
        roles: The column of each role.
        axes: Those along which it has displacements.
        is_plain: Whether it is a table in the project's own terms, with nothing else in it.
        clocks: The columns that may tell instants apart.
        wanted: All columns to read.
    """

    def __init__(self, header: Header, options: Options, nodes: "Plan | None", as_reference: bool) -> None:
        self.header, self.remarks, self.mask = header, Remarks(), Mask()
        self.format, self.found = recognize(header, options.format)
        self.roles = roles = _roles(header, self.found, options, nodes is not None, as_reference)
        names = [""] * len(header.keys) if self.format == "aramis" else header.table.names
        self.columns = {role: names[c] or f"column {c + 1}" for role, c in roles.items()}
        self.axes = "".join(a for a in "xyz" if f"u{a}" in roles or f"{a}_def" in roles)

        self.weighted = [] if as_reference else _weight_columns(header, options.weights)
        self.flags = Flags(header, self.found, options, {*roles.values(), *self.weighted})
        used = [*roles.values(), *self.weighted, *self.flags.columns]
        self.clocks = [
            c for c in header.find(_INSTANT) if is_value(header.table.example[c]) and c not in used
        ]
        self.wanted = list(dict.fromkeys(used + self.clocks))
        known = {*self.wanted, *header.find("(?:point|node)?id|node|index")}
        unused = [c for c in range(len(names)) if c not in known]
        own = {*header.find(_OWN_NAMES), *(c for c, key in enumerate(header.keys) if not key)}
        self.is_plain = self.format == "table" and not unused and {*roles.values()} - {roles.get("id")} <= own

        self._check(unused, options, related=as_reference or nodes is not None)
        unit = nodes.scaling.stated if nodes else None
        self.scaling: Scaling = scaling(header, self.found, roles, options, unit, self.remarks)
        if meant := [c for c in header.find(_MEANT) if c in unused]:
            self.remarks.notes.append(
                f"Its column {header.named(meant)} is not used. Forces come from `reactions` or a table of "
                "loads, and weights from `weights`."
            )
        self.remarks.notes += self.found.notes * (options.flip_y is None)

    def _check(self, unused: list[int], options: Options, related: bool) -> None:
        """Refuse what lacks columns. Where others are left over, a missing one may only have an odd name."""
        header, roles, axes = self.header, self.roles, self.axes
        positions = [role for role in ("x", "y") if role not in roles]
        if positions and not (related and axes and len(positions) == 2):
            missing = positions + ["ux", "uy"] * (not axes and options.tracked and not related)
            raise lacking(
                header, roles, missing, ". Or set `reference` to the file of the nodes" * bool(axes)
            )
        if not axes and options.tracked and unused and not (related or "id" in roles):
            raise lacking(header, roles, ["ux", "uy"], ". For positions alone, set `reference` or `tracked`")
        if axes == "xyz" and "x" in roles and "z" not in roles and unused and not options.components:
            raise lacking(header, roles, ["z"], '. If it has no z, set components = "xyz"')
        if (twins := {role[0] for role in roles.keys() & {*DEFORMED}}) - roles.keys():
            raise lacking(header, roles, sorted(twins - roles.keys()))

        if options.components is not None and options.tracked:
            if axes and (missing := [f"u{axis}" for axis in options.components if axis not in axes]):
                raise lacking(header, {}, missing)
        elif axes not in ("", "xyz") and (axes != "xy" or "z" in roles):
            absent = ", ".join(f"u{axis}" for axis in "xyz" if axis not in axes)
            compared = " and ".join(axes) + (" are" if axes[1:] else " is")
            text = f"No column is known to hold {absent}, so only {compared} compared."
            if unused and axes != "xy":
                self.remarks.warnings.append(
                    f"{text} If it is among {header.named(unused)}, set `columns`; else components = "
                    f'"{axes}".'
                )
            else:
                self.remarks.notes.append(text)


def _roles(
    header: Header, found: Format, options: Options, has_nodes: bool, as_reference: bool
) -> dict[str, int]:
    given = given_columns(header, options.columns)
    if not given and not options.tracked and not any(header.keys) and len(header.keys) >= 3:
        given = {"x": 1, "y": 2, "z": 3}  # a scanner's .xyz, perhaps with normals or colours
    if as_reference:
        given = {role: column for role, column in given.items() if role in (*POSITIONS, "id")}
    try:
        return choose_columns(header, found, given)
    except InputError:
        if not (has_nodes and given.keys() & {*DISPLACEMENTS}):
            raise
    # Then the positions that `columns` names are those in the file of the nodes.
    return choose_columns(header, found, {r: column for r, column in given.items() if r not in POSITIONS})


def _weight_columns(header: Header, weights: Any) -> list[int]:
    names = [weights] if isinstance(weights, str) else weights
    if isinstance(names, list | tuple) and all(isinstance(name, str) for name in names):
        return [header.column(name, "weights") for name in names]
    return []
