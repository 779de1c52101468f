"""From a file's unit and axes to the model's."""

from dataclasses import dataclass

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.io.dic.formats import DISPLACEMENTS, Format
from dolfinx_klshell.io.dic.header import Header
from dolfinx_klshell.io.dic.options import Options
from dolfinx_klshell.io.dic.remarks import Remarks
from dolfinx_klshell.io.dic.units import METRES, PIXEL, length_unit


@dataclass(frozen=True)
class Scaling:
    """Where a question is open, the file's numbers stay.

    Attributes:
        factors: For each role.
        stated: The one unit that the file states, if it does.
        unit: The unit after scaling; `None` if it is not known.
        clashing: Whether the columns are then still in different units.
    """

    factors: dict[str, float]
    stated: str | None
    unit: str | None
    clashing: bool


def scaling(
    header: Header, found: Format, roles: dict[str, int], options: Options, nodes: str | None, said: Remarks
) -> Scaling:
    """`nodes` is the unit that a separate file of the positions states."""
    stated = {role: header.units[c] or found.units.get(c) for role, c in roles.items() if role != "id"}
    moves, of_positions = stated.keys() & {*DISPLACEMENTS}, stated.get("x", nodes)
    unstated, target = moves and not any(stated[role] for role in moves), length_unit(options.units or "")
    if options.file_units is not None:
        stated = dict.fromkeys(stated, length_unit(options.file_units))
    elif unstated and of_positions and (not target or of_positions in (target, PIXEL)):
        # In a model of another unit, they could be in either.
        stated |= dict.fromkeys(moves, of_positions)
        said.notes.append(f"The displacements state no unit, and are taken to be in {of_positions} too.")
    elif options.pixel_size is not None and not found.calibrated and not any(stated.values()):
        stated = dict.fromkeys(stated, PIXEL)
    units = set(stated.values())
    known = units - {None}
    listing = ", ".join(f"{role} in {unit or 'no stated unit'}" for role, unit in stated.items())
    only = next(iter(known)) if len(known) == 1 else None

    factors, unit, question = dict.fromkeys(stated, 1.0), only or (listing if known else None), ""
    if units == {PIXEL} and options.pixel_size is not None:
        factors, unit = dict.fromkeys(stated, float(options.pixel_size)), target
    elif units == {PIXEL} and (target or found.needs_pixel_size):
        question = "It is in pixels: set `pixel_size` to a pixel's length in the model's unit."
    elif units == {PIXEL}:
        said.warnings.append(
            "It is in pixels, with y down, and so the model must be; `pixel_size` converts it to a length."
        )
    elif not known <= METRES.keys() or (target and known and None in units):
        question = f"Its units do not fit together ({listing}): set `columns` or `file_units`."
    elif options.pixel_size is not None:
        raise InputError(
            f'{header.table.path} is not in pixels ({listing}): remove `pixel_size`, or set file_units = "px"'
        )
    elif target and known:
        factors, unit = {role: METRES[str(own)] / METRES[target] for role, own in stated.items()}, target
    elif len(known) > 1:
        question = f"Its units differ ({listing}): set `units` to the model's unit."
    elif target:
        said.notes.append(f"It states no unit, and is taken to be in {target}; `file_units` overrides that.")
    said.questions += [question] * bool(question)

    if (units == {PIXEL} and options.pixel_size is not None) if options.flip_y is None else options.flip_y:
        # Half a turn about x, which unlike a mirror keeps the frame right-handed.
        factors = {role: f if role in ("x", "ux", "x_def") else -f for role, f in factors.items()}
        said.notes.append("y and uy have changed sign, so that y points up; flip_y = false keeps them.")
    return Scaling(factors, only, unit, len(units) > 1 and bool(question))
