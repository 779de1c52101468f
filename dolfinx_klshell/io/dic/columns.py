"""Settle which column plays which role, from the format and from what the user says."""

from collections.abc import Mapping, Sequence

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.io.dic.formats import DEFORMED, DISPLACEMENTS, POSITIONS, ROLES, Format
from dolfinx_klshell.io.dic.header import Column, Header

_IN_ORDER = {2: POSITIONS[:2], 3: POSITIONS, 4: ("x", "y", "ux", "uy"), 5: ROLES[:5], 6: ROLES}
_KEYS = (*ROLES, *DEFORMED, "id")
_IDS = "(?:point|node)?id", "(?:point|node|marker)(?:label|number|no|nr)?|nid|label|subsetid"


def given_columns(
    header: Header, columns: Mapping[str, Column] | Sequence[Column] | None
) -> dict[str, Column]:
    """The option `columns`, by role."""
    if columns is None:
        return {}
    if isinstance(columns, Mapping):
        if columns.keys() <= {*_KEYS, "frame"}:
            return {role: column for role, column in columns.items() if role != "frame"}
    elif isinstance(columns, list | tuple):
        labels = [label for label in columns if label != ""]
        if all(label in _KEYS for label in labels) and len(set(labels)) == len(labels):
            if all(label in header.bare for label in labels):
                return {str(label): label for label in labels}
            if len(columns) == len(header.keys):
                return {str(label): c + 1 for c, label in enumerate(columns) if label != ""}
        if len(columns) in _IN_ORDER:
            return dict(zip(_IN_ORDER[len(columns)], columns, strict=True))
    raise InputError(
        f"{header.table.path}: `columns` maps some of {', '.join(_KEYS)} and frame to columns, or lists the "
        f"columns of x, y, (z,) ux, uy(, uz) in this order; {columns!r} does neither"
    )


def choose_columns(header: Header, found: Format, given: Mapping[str, Column]) -> dict[str, int]:
    """The index of the column for each role. Only positions alone, or displacements alone, have an id."""
    chosen = {role: header.column(column, "columns") for role, column in given.items()}
    if len(set(chosen.values())) < len(chosen):
        raise InputError(f"{header.table.path}: `columns` gives one column two roles")
    # Naming all four in-plane columns leaves out the rest: that is how to ignore z.
    if not chosen.keys() >= set(_IN_ORDER[4]):
        moves = chosen.keys() & {*DISPLACEMENTS}
        _add(header, chosen, {r: c for r, c in found.roles.items() if not (moves and r in DEFORMED)})
    if "x" in chosen and chosen.keys() & {*DISPLACEMENTS, *DEFORMED}:
        chosen.pop("id", None)
    else:
        _add(header, chosen, {"id": header.find(_IDS[0]) or header.find(_IDS[1])[:1]})
    return {role: chosen[role] for role in _KEYS if role in chosen}


def _add(header: Header, chosen: dict[str, int], candidates: Mapping[str, list[int]]) -> None:
    taken = set(chosen.values())
    for role, columns in candidates.items():
        columns = [c for c in columns if c not in taken]
        if role in chosen or not columns:
            continue
        if len(columns) > 1:
            listed = " and ".join(f"{c + 1} ({header.table.names[c]})" for c in columns)
            raise InputError(
                f"{header.table.path}: {role} could be column {listed}; "
                f"choose by name or number, as in columns = {{ {role} = {columns[0] + 1} }}"
            )
        chosen[role] = columns[0]


def lacking(header: Header, roles: Mapping[str, int], missing: list[str], otherwise: str = "") -> InputError:
    """The error for columns that were not found. Its hint asks for all that belong together."""
    if "ux" in missing and "z" in roles:
        missing = [*missing, "uz"]
    example = ", ".join(f"{role} = …" for role in missing)
    spatial = ", with z and uz if it has them" * ("x" in missing)
    return InputError(
        f"{header.table.path}: no column is known to hold {', '.join(missing)}; {header.listing()}. "
        f"Give them by name, or by number from 1: columns = {{ {example} }}{spatial}{otherwise}"
    )
