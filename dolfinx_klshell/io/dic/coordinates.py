"""Settle whether fields hold reference or deformed positions, and say what is only assumed."""

from collections.abc import Sequence

import numpy as np

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.inverse.data.positions import NEGLIGIBLE, extents, steady_shift
from dolfinx_klshell.io.dic.field import Field


def settle(fields: Sequence[Field], others: Sequence[Field] = ()) -> None:
    """Decide for the stages of one export, from two of them, or else from one of `others`. Collective."""
    fields = [field for field in fields if field.is_whole]
    if not fields:
        return
    last = max(fields[0], fields[len(fields) // 2], fields[-1], key=lambda field: field.motion)
    if last.motion <= NEGLIGIBLE:
        last = max(fields, key=lambda field: field.motion)
    partners = [field for field in (fields[0], fields[-1], *others) if field is not last and field.is_whole]
    for partner in partners[:3] if last.motion > NEGLIGIBLE else ():
        if found := _held(last, partner):
            _apply(fields, found, f"{partner.name} and {last.name}", has_grown=_has_grown(last, partner))
            return
    for field in fields:
        if not field.settled:
            _assume(field, matters=last.motion > NEGLIGIBLE)
        elif _defies_format(field) and last.motion > NEGLIGIBLE:
            field.remarks.warnings.append(
                f"It is read as {field.coordinates} positions, as `coordinates` says, although its format, "
                f"{field.plan.format}, holds {field.plan.found.coordinates} ones."
            )


def _defies_format(field: Field) -> bool:
    found, given = field.plan.found, field.options.coordinates
    is_own = bool(field.plan.axes) and "x" in field.plan.roles
    return is_own and found.certain and {given, found.coordinates} == {"reference", "deformed"}


def _held(field: Field, partner: Field) -> str | None:
    if field.options.coordinates == "eulerian" or field.plan.scaling.clashing or "id" in field.plan.roles:
        return None
    shift = steady_shift(field.comm, field.usable, partner.usable, (0, -1))
    return None if shift is None else "deformed" if shift else "reference"


def _has_grown(field: Field, partner: Field) -> bool:
    """Whether a field covers places that an earlier one did not. Tracked points can only be lost."""
    now, before = (extents(field.comm, item.usable[0]) * [-1, 1] for item in (field, partner))
    return bool((now - before).max() > NEGLIGIBLE * np.linalg.norm(before.sum(axis=1)))


def _apply(fields: Sequence[Field], found: str, pair: str, has_grown: bool) -> None:
    reason = f"Between {pair}, {'x' if found == 'reference' else 'x − u'} stays the same"
    for field in fields:
        given = field.options.coordinates
        if given == "deformed" and found == "reference" and has_grown:
            field.remarks.warnings.append(
                f'{reason}, as reference positions do: set coordinates = "reference", or "eulerian" if the '
                "specimen moves through a fixed grid."
            )
        elif given not in (None, found):
            grid = '; or to "eulerian", if the specimen moves through a fixed grid' * (given == "deformed")
            raise InputError(
                f"{field.path} holds {found} positions, not {given} ones. {reason}: set coordinates to "
                f'"{found}"{grid}'
            )
        else:
            if field.coordinates not in (found, "unknown"):
                field.remarks.warnings.append(
                    f"{reason}, so they are read as {found} positions, unlike a single such file. "
                    "`coordinates` confirms that."
                )
            elif field.coordinates == "unknown":
                field.remarks.notes.append(f"{reason}, so they hold {found} positions.")
            field.coordinates, field.settled = found, True


def _assume(field: Field, matters: bool) -> None:
    said, other = field.remarks, "deformed" if field.coordinates == "reference" else "reference"
    if field.coordinates != "unknown":
        (said.warnings if matters and not field.plan.is_plain else said.notes).append(
            f"Its positions are taken to be the {field.coordinates} ones; if they are not, set coordinates "
            f'= "{other}".'
        )
    elif matters:
        said.questions.append(
            'It does not say which positions it holds: set coordinates = "reference" or "deformed".'
        )
    else:
        said.notes.append("It moves too little for reference and deformed positions to differ.")
