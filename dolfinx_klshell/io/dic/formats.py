"""What each program's export means: which columns hold the field, and which points are invalid."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.io.dic.arrays import ArrayTable
from dolfinx_klshell.io.dic.cells import is_value
from dolfinx_klshell.io.dic.table import TextTable
from dolfinx_klshell.io.dic.units import PIXEL, length_unit, split_unit, stated_unit

Table = TextTable | ArrayTable

POSITIONS, DISPLACEMENTS = ("x", "y", "z"), ("ux", "uy", "uz")
ROLES = POSITIONS + DISPLACEMENTS

# Patterns for names in lower case without punctuation; @ stands for the axis.
_POSITION = "@0?|@(?:unde?f|undeformed|{0})|(?:{0})@".format("ref|reference|coord|coordinates?|pos|position")
_DISPLACEMENT = "[ud]@|@(?:disp|displacement)|(?:disp|displacements?)@"


@dataclass
class Format:
    """The conventions of one file.

    Attributes:
        roles: For each of `ROLES` the columns that could hold it; several are ambiguous.
        coordinates: What the positions are: "reference", "deformed" or "unknown".
        flags: Columns that mark a point invalid, and the value by which they do.
        correlations: Columns that mark a point invalid by falling below `min_correlation`.
        units: The unit of columns whose name does not state one.
        calibrated: Whether the roles are in a unit of length, even where none is stated.
        keep_empty: Whether a line of bare delimiters is a lost point.
        notes: What the user should know.
    """

    roles: dict[str, list[int]]
    coordinates: str
    flags: dict[int, float] = field(default_factory=dict)
    correlations: list[int] = field(default_factory=list)
    units: dict[int, str] = field(default_factory=dict)
    calibrated: bool = True
    keep_empty: bool = False
    notes: list[str] = field(default_factory=list)


class Header:
    """The names of a table's columns, to search in."""

    def __init__(self, table: Table) -> None:
        self.table, self.preamble = table, table.preamble
        self.bare = [split_unit(name)[0] for name in table.names]
        self.units = [split_unit(name)[1] for name in table.names]
        self.keys = [re.sub(r"[\W_]", "", name).lower() for name in self.bare]

    def find(self, pattern: str) -> list[int]:
        """The columns whose name, in lower case and without unit or punctuation, matches."""
        return [c for c, key in enumerate(self.keys) if re.fullmatch(pattern, key)]

    def exactly(self, name: str) -> list[int]:
        """The columns of this name, letter case included."""
        return [c for c, bare in enumerate(self.bare) if bare == name]

    def roles(self, position: str, displacement: str | None = None) -> dict[str, list[int]]:
        """Candidates by patterns in which @ is the axis. By default the displacements are u, v, w."""
        found = {}
        for axis, letter in zip("xyz", "uvw", strict=True):
            found[axis] = self.find(position.replace("@", axis))
            found[f"u{axis}"] = self.find(displacement.replace("@", axis) if displacement else letter)
        return found

    def pixels(self, pattern: str) -> dict[int, str]:
        """The matching columns, as being in pixels."""
        return dict.fromkeys(self.find(pattern), PIXEL)

    def flags(self, pattern: str, value: float) -> dict[int, float]:
        """The matching columns, as marking invalid points by `value`."""
        return dict.fromkeys(self.find(pattern), value)


def _vic3d(h: Header) -> Format:
    # X, Y, U and V are physical, and x, y, u and v are pixels. Z shows whether the case has been swapped.
    names = "xyzuvw" if h.exactly("z") and not h.exactly("Z") else "XYZUVW"
    roles = {role: h.exactly(name) or h.find(name.lower()) for role, name in zip(ROLES, names, strict=True)}
    pixels = {c: PIXEL for name in names if h.exactly(name) for c in h.exactly(name.swapcase())}
    found = Format(roles, "reference", h.flags("sigma", -1), units=pixels)
    if any(h.units[c] == PIXEL for c in h.find("sigma")):
        found.keep_empty = True
        found.coordinates = "unknown" if pixels else "deformed"
        if not pixels:
            found.notes.append(
                "A grid export is taken to hold deformed positions; `coordinates` overrides that."
            )
    return found


def _vic2d(h: Header) -> Format:
    roles = h.roles("@")
    if h.find("xc"):
        roles = {"x": h.find("xc"), "y": h.find("yc"), "ux": h.find("uc"), "uy": h.find("vc")}
    return Format(roles, "unknown", h.flags("sigma", -1), units=h.pixels("[xyuv]"))


def _gom(h: Header) -> Format:
    # Without its preamble, such a table may as well be somebody's own.
    marked = re.search(r"^\W*#.*(?:unit|stage|length)", h.preamble, re.IGNORECASE | re.MULTILINE)
    return Format(_table(h).roles, "deformed" if marked else "unknown")


def _istra4d(h: Header) -> Format:
    roles = h.roles("coordinatescoordinate@", "displacementsdisplacement@")
    return Format(roles, "deformed", h.flags("coordinatesmask", 0))


def _nodemap(h: Header) -> Format:
    return Format(_table(h).roles | {axis: h.find(f"{axis}unde?f") for axis in POSITIONS}, "reference")


def _matchid(h: Header) -> Format:
    # A stereo export may hold image coordinates beside those in space.
    prefix = "(?:coor)?" if h.find("(?:coor)?x") else "(?:coor)?image"
    roles = {axis: h.find(prefix + axis) for axis in POSITIONS}
    names = ("horizontaldisplacementu?", "verticaldisplacementv?", "outofplane(?:displacement)?w?")
    roles |= {role: h.find(f"(?:disp)?{name}") for role, name in zip(DISPLACEMENTS, names, strict=True)}
    found = Format(roles, "unknown")
    if prefix.endswith("image") and not any(h.units[c] == PIXEL for c in roles["y"]):
        found.notes.append("These are the image's axes, in which y points down; flip_y = true turns it up.")
    return found


def _dice(h: Header) -> Format:
    stereo = bool(h.find("model(?:coordinates|displacement)x"))
    roles = h.roles(
        *(("modelcoordinates@", "modeldisplacement@") if stereo else ("coordinate@", "displacement@"))
    )
    return Format(roles, "unknown", h.flags("sigma", -1), units=h.pixels("(?:coordinate|displacement)[xy]"))


def _opencorr(h: Header) -> Format:
    stereo = bool(h.find("refx"))
    pixels = h.pixels("[xy]" if stereo else "[xyuv]")
    return Format(
        h.roles("ref@" if stereo else "@"), "reference", correlations=h.find(".*zncc"), units=pixels
    )


def _davis(h: Header) -> Format:
    # The first line ends with a quoted name and unit for each axis, and then for the vectors.
    line = next((line for line in h.preamble.split("\n") if "davis" in line.lower()), "")
    stated = [length_unit(unit) or unit for unit in re.findall(r'"([^"]*)"', line)[1::2]] or [PIXEL]
    order = {4: ("x", "y", "ux", "uy"), 6: ROLES if "3d-vector" in line.lower() else ()}.get(len(h.keys), ())
    units = {c: stated[-1] if role in DISPLACEMENTS else stated[0] for c, role in enumerate(order)}
    roles = {role: [c] for c, role in enumerate(order)}
    return Format(roles, "unknown", units={c: unit or PIXEL for c, unit in units.items()})


def _table(h: Header) -> Format:
    # Beside ux and uy, the letters u, v and w are more likely parameters and weights.
    roles = h.roles(_POSITION, _DISPLACEMENT)
    if not (h.find("ux") or h.find("uy")):
        letters = h.roles(_POSITION)
        if letters["ux"] or letters["uy"]:
            roles |= {role: roles[role] + letters[role] for role in DISPLACEMENTS}
    return Format(roles, "reference", calibrated=False)


def _is_gom(h: Header) -> bool:
    if not all(map(h.find, ("id", "x", "y", "z"))) or h.find("ux"):
        return False
    return bool(h.find("displacementx") or not _table(h).roles["ux"] or re.search(r"length\s*:", h.preamble))


def _is_vic3d(h: Header) -> bool:
    return all(map(h.find, "xyzuvw")) and bool(h.find("sigma") or (h.exactly("X") and h.exactly("x")))


def _is_dice(h: Header) -> bool:
    marked = h.find("subsetid") or h.exactly("COORDINATE_X") or "(DICe)" in h.preamble
    return bool(h.find("modelcoordinatesx") or (marked and h.find("coordinatex")))


#: By name, how a format is recognized and how it is read. The first that fits is taken.
FORMATS: dict[str, tuple[Callable[[Header], object], Callable[[Header], Format]]] = {
    "istra4d": (lambda h: h.find("coordinatescoordinatex"), _istra4d),
    "davis": (lambda h: "#davis" in h.preamble.lower() and not h.find(_POSITION.replace("@", "x")), _davis),
    "dice": (_is_dice, _dice),
    "opencorr": (lambda h: h.find(".*zncc") and h.find("u"), _opencorr),
    "matchid": (lambda h: h.find("(?:disp)?horizontaldisplacementu?"), _matchid),
    "nodemap": (lambda h: h.find("xunde?f"), _nodemap),
    "vic3d": (_is_vic3d, _vic3d),
    "vic2d": (lambda h: all(map(h.find, ("xc", "uc"))) or all(map(h.find, ("sigma", *"xyuv"))), _vic2d),
    "gom": (_is_gom, _gom),
    "table": (lambda h: True, _table),
}


def recognize(header: Header, name: str | None) -> tuple[str, Format]:
    """The name and the conventions of a table's format; `name` overrides the recognition."""
    if name is None:
        _refuse_other_exports(header)
        name = next(name for name, (fits, _) in FORMATS.items() if fits(header))
    elif not isinstance(name, str) or name not in FORMATS:
        raise InputError(f"{header.table.path}: format is one of {', '.join(FORMATS)}; not {name!r}")
    found = FORMATS[name][1](header)
    if unit := stated_unit(header.preamble):
        found.units = dict.fromkeys(range(len(header.keys)), unit) | found.units
    return name, found


def _refuse_other_exports(h: Header) -> None:
    """Name the exports of the same programs that are no displacement field of a surface."""
    example = h.table.example
    if h.find("sectionlength"):
        what, remedy = "an ARAMIS line section", "export the whole surface component"
    elif h.keys[0] == "frame" and h.find("displacementx") and not h.find("subsetid"):
        what, remedy = "a DICe tracking result, one subset over time", "export a full-field analysis"
    elif h.find("zncc") and h.find("z") and h.find("w0"):
        what, remedy = "an OpenCorr volume correlation", "measure the surface"
    elif not any(h.keys) and (
        re.search(r"\[\w*\]\.csv$", h.table.path.name, re.IGNORECASE)
        or (len(example) > 30 and all(is_value(cell) for cell in example if cell))
    ):
        what = "a matrix of one component without coordinates, as MatchID writes"
        remedy = "export a table with coordinates and displacements"
    else:
        return
    raise InputError(f"{h.table.path} is {what}, not a displacement field; {remedy}")
