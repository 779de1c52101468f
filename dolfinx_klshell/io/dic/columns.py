"""Settle which column plays which role, from the format and from what the user says."""

from collections.abc import Mapping, Sequence

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.io.dic.formats import DISPLACEMENTS, ROLES, Format, Header

#: A column by its name, or by its number counted from 1.
Column = str | int

_IN_ORDER = {4: ("x", "y", "ux", "uy"), 5: ("x", "y", "z", "ux", "uy"), 6: ROLES}
_KEYS = (*ROLES, "id")


def choose_columns(
    header: Header, found: Format, columns: Mapping[str, Column] | Sequence[Column] | None, tracked: bool
) -> dict[str, int]:
    """The index of the column for each role. A stage of positions has an id and no displacements."""
    path = header.table.path
    chosen = {role: find_column(header, c, "columns") for role, c in _by_role(header, columns).items()}
    # Naming all four in-plane columns leaves out the rest: that is how to ignore z.
    if not chosen.keys() >= set(_IN_ORDER[4]):
        candidates = dict(found.roles)
        if not any(candidates.get(role) or role in chosen for role in DISPLACEMENTS):
            candidates["id"] = header.find("(?:point|node)?id")
        taken = set(chosen.values())
        for role, options in candidates.items():
            options = [c for c in options if c not in taken]
            if role in chosen or not options:
                continue
            if len(options) > 1:
                listed = " and ".join(f"{c + 1} ({header.table.names[c]})" for c in options)
                raise InputError(
                    f"{path}: {role} could be column {listed}; "
                    f"choose by name or number, as in columns = {{ {role} = {options[0] + 1} }}"
                )
            chosen[role] = options[0]

    if len(set(chosen.values())) < len(chosen):
        raise InputError(f"{path}: `columns` gives one column two roles")
    is_stage = ("id" in chosen or not tracked) and not chosen.keys() & set(DISPLACEMENTS)
    needed = ["x", "y"] + ([] if is_stage else ["ux", "uy"]) + (["z"] if "uz" in chosen else [])
    if missing := [role for role in needed if role not in chosen]:
        example = ", ".join(f"{role} = …" for role in missing)
        raise InputError(
            f"{path}: no column is known to hold {', '.join(missing)}; {_listing(header)}. "
            f"Give them by name, or by number from 1: columns = {{ {example} }}"
        )
    return {role: chosen[role] for role in (_KEYS if is_stage else ROLES) if role in chosen}


def find_column(header: Header, column: Column, key: str) -> int:
    """The index of a column that the option `key` names."""
    names, matches = header.table.names, []
    if isinstance(column, str):
        text = column.strip()
        matches = (
            [c for c, name in enumerate(names) if name == text]
            or header.exactly(text)
            or [c for c, name in enumerate(names) if text.lower() in (name.lower(), header.bare[c].lower())]
        )
    elif isinstance(column, int) and not isinstance(column, bool) and 1 <= column <= len(names):
        matches = [column - 1]
    if len(matches) != 1:
        problem = "names several columns" if matches else "is no column"
        raise InputError(
            f"{header.table.path}: {column!r} in `{key}` {problem}; {_listing(header)}. Numbers count from 1"
        )
    return matches[0]


def _by_role(header: Header, columns: Mapping[str, Column] | Sequence[Column] | None) -> Mapping[str, Column]:
    if columns is None:
        return {}
    if isinstance(columns, Mapping):
        if columns.keys() <= set(_KEYS):
            return columns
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
        f"{header.table.path}: `columns` maps some of {', '.join(_KEYS)} to columns, or lists the columns "
        f"of x, y, (z,) ux, uy(, uz) in this order; {columns!r} does neither"
    )


def _listing(header: Header) -> str:
    names = header.table.names
    if not any(names):
        return f"its rows have {len(names)} cells, and no line above them has as many names"
    return "it has " + ", ".join(repr(name[:50]) for name in names[:40]) + (", …" if len(names) > 40 else "")
