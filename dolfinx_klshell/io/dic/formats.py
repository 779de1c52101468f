"""What each program's export means: which columns hold the field, and which points are invalid."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.io.dic.cells import is_value
from dolfinx_klshell.io.dic.header import Header
from dolfinx_klshell.io.dic.parsers.named import DISPLACEMENT_ARRAY
from dolfinx_klshell.io.dic.units import PIXEL, length_unit, stated_unit

POSITIONS, DISPLACEMENTS = ("x", "y", "z"), ("ux", "uy", "uz")
ROLES = POSITIONS + DISPLACEMENTS
#: Deformed positions, beside the reference ones and in place of displacements.
DEFORMED = ("x_def", "y_def", "z_def")

# Patterns for `Header.roles`. The rarer names count only where none of the usual ones is found.
_POSITION = "@0?|@(?:unde?f|undeformed|{0})|(?:{0})@".format("ref|reference|coord|coordinates?|pos|position")
_DISPLACEMENT = "[ud]@|@(?:disp|displacement)|(?:disp|displacements?)@"
_REFERENCE = "@0|.*(?:unde?f|ref|initial).*"
_DEFORMED = "@(?:{0})|(?:{0})@".format("def|deformed|cur|current|tar")
_RARE_POSITION = "@(?:{0})|(?:{0})@|{1}".format(
    "loc|location|initial|undeformed|coords?|koordinate", _DEFORMED
)
_RARE_DISPLACEMENT = "[@~](?:{0})|(?:{0})[@~]|(?:{0})[ud]@".format(
    "disp|displ|displacements?|deformation|delta|verschiebung|d[eé]placement"
)
_NUMBERED = "(?:x|points?|coords?|coordinates?|(?:coord)?coor)§", "(?:u|uu|disp|displacements?)§"
_IMAGE_AXES = "These are the image's axes, in which y points down; flip_y = true turns it up."


@dataclass
class Format:
    """The conventions of one file.

    Attributes:
        roles: For each of `ROLES` the columns that could hold it; several are ambiguous.
        coordinates: What the positions are: "reference", "deformed" or "unknown".
        certain: Whether the format says so. Otherwise it is only the likelier reading.
        flags: Columns that mark a point invalid, and the value by which they do.
        correlations: Columns that mark a point invalid by falling below `min_correlation`.
        units: The unit of columns whose name does not state one.
        calibrated: Whether the roles are in a unit of length, even where none is stated.
        needs_pixel_size: Whether pixels are refused without it, even in a model that names no unit.
        keep_empty: Whether a line of bare delimiters is a lost point.
        notes: What the user should know.
    """

    roles: dict[str, list[int]]
    coordinates: str
    certain: bool = True
    flags: dict[int, float] = field(default_factory=dict)
    correlations: list[int] = field(default_factory=list)
    units: dict[int, str] = field(default_factory=dict)
    calibrated: bool = True
    needs_pixel_size: bool = True
    keep_empty: bool = False
    notes: list[str] = field(default_factory=list)


def _vic3d(h: Header) -> Format:
    # X, Y, U and V are physical, and x, y, u and v are pixels. Z shows whether the case has been swapped.
    names = "xyzuvw" if h.exactly("z") and not h.exactly("Z") else "XYZUVW"
    roles = {role: h.exactly(name) or h.find(name.lower()) for role, name in zip(ROLES, names, strict=True)}
    pixels = {c: PIXEL for name in names if h.exactly(name) for c in h.exactly(name.swapcase())}
    found = Format(roles, "reference", flags=h.flags("sigma", -1), units=pixels)
    if any(h.units[c] == PIXEL for c in h.find("sigma")):
        found.keep_empty, found.certain = True, False
        found.coordinates = "unknown" if pixels else "deformed"
    return found


def _vic2d(h: Header) -> Format:
    roles = h.roles("@")
    if h.find("xc"):
        roles = {"x": h.find("xc"), "y": h.find("yc"), "ux": h.find("uc"), "uy": h.find("vc")}
    return Format(roles, "reference", flags=h.flags("sigma", -1), units=h.pixels("[xyuv]"))


def _gom(h: Header) -> Format:
    # Without its preamble, such a table may as well be somebody's own.
    marked = re.search(r"^\W*#.*(?:unit|stage|length)", h.preamble, re.IGNORECASE | re.MULTILINE)
    return Format(_table(h).roles, "deformed" if marked else "unknown")


def _istra4d(h: Header) -> Format:
    roles = h.roles("coordinatescoordinate@", "displacementsdisplacement@")
    return Format(roles, "deformed", flags=h.flags("coordinatesmask", 0))


def _nodemap(h: Header) -> Format:
    return Format(_table(h).roles | {axis: h.find(f"{axis}unde?f") for axis in POSITIONS}, "reference")


def _aramis(h: Header) -> Format:
    # Two indices, then the undeformed and the deformed position and the displacement, then strains.
    return Format({role: [c] for role, c in zip(ROLES, (2, 3, 4, 8, 9, 10), strict=True)}, "reference")


def _matchid(h: Header) -> Format:
    # A stereo export may hold image coordinates beside those in space.
    prefix = "(?:coor)?" if h.find("(?:coor)?x") else "(?:coor)?image"
    roles = {axis: h.find(prefix + axis) for axis in POSITIONS}
    names = ("horizontaldisplacementu?", "verticaldisplacementv?", "outofplane(?:displacement)?w?")
    for role, name, letter in zip(DISPLACEMENTS, names, "uvw", strict=True):
        roles[role] = h.find(f"(?:disp)?{name}") or h.find(letter)
    if not roles["x"]:
        roles |= {axis: h.find(f"{axis}pic") or h.find(f"coordinatesimage{axis}") for axis in "xy"}
    # Only of stereo exports is it established which positions they hold.
    found = Format(roles, "deformed" if roles["z"] else "unknown", units=h.pixels("[xy]pic"))
    if not any((h.units[c] or found.units.get(c)) == PIXEL for c in roles["y"]):
        found.notes.append(_IMAGE_AXES)
    return found


def _dice(h: Header) -> Format:
    stereo = bool(h.find("model(?:coordinates|displacement)x"))
    roles = h.roles(
        *(("modelcoordinates@", "modeldisplacement@") if stereo else ("coordinate@", "displacement@"))
    )
    return Format(
        roles, "unknown", flags=h.flags("sigma", -1), units=h.pixels("(?:coordinate|displacement)[xy]")
    )


def _opencorr(h: Header) -> Format:
    stereo = bool(h.find("refx"))
    pixels = h.pixels("[xy]" if stereo else "[xyuv]")
    return Format(
        h.roles("ref@" if stereo else "@"), "reference", correlations=h.find(".*zncc"), units=pixels
    )


def _pyvale(h: Header) -> Format:
    if h.find("stereox"):
        roles = h.roles("stereo@")
        for role, letter in zip(DISPLACEMENTS, "uvw", strict=True):
            roles[role] = [c for c in h.find(f"stereodisp{letter}") if h.units[c] != PIXEL]
        found = Format(roles, "deformed")
    else:
        found = Format(h.roles("subset@", "disp(?:lacement)?~"), "reference", units=h.pixels(".*"))
    found.flags, found.correlations = h.flags("(?:stereo)?converged", 0), h.find(".*zncc")
    return found


def _in_pixels(coordinates: str) -> Callable[[Header], Format]:
    """The codes for one camera that write pixels without saying so. What they write for z is a filler."""

    def read(h: Header) -> Format:
        roles = {role: columns for role, columns in _table(h).roles.items() if role[-1] != "z"}
        return Format(roles, coordinates, units=h.pixels(".*"), needs_pixel_size=False)

    return read


def _ncorr(h: Header) -> Format:
    return Format(_table(h).roles, "reference", notes=[_IMAGE_AXES] * (PIXEL not in h.units))


def _abaqus(h: Header) -> Format:
    # X, Y and Z are where the nodes were. COORD follows them, though only in a step with NLGEOM.
    roles = h.roles("@" if h.find("x") else "(?:coord)?coor§", "u?u§")
    return Format(roles, "reference" if h.find("x") else "deformed", certain=not h.find("(?:coord)?coor1"))


def _tecplot(h: Header) -> Format:
    found = _table(h)
    if not any(found.roles[role] for role in DISPLACEMENTS):  # DaVis calls any vector V
        found.roles |= {role: h.find(f"v{role[1]}") for role in DISPLACEMENTS}
    return found


def _vtk(h: Header) -> Format:
    roles = _table(h).roles | {axis: h.exactly(axis) for axis in POSITIONS}
    vectors = [c for c, name in enumerate(h.table.names) if DISPLACEMENT_ARRAY.fullmatch(name.split(":")[0])]
    for role in DISPLACEMENTS:
        roles[role] = [c for c in vectors if h.table.names[c].endswith(f":{role[1]}")] or roles[role]
    return Format(roles, "reference", certain=False)


def _davis(h: Header) -> Format:
    if h.find(_POSITION.replace("@", "x")):
        return Format(_table(h).roles, "reference")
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
    from_zero = bool(h.find("|".join(_NUMBERED).replace("§", "0")))
    for rare in (
        h.roles(_RARE_POSITION, _RARE_DISPLACEMENT),
        h.roles(*(pattern.replace("§", "°" if from_zero else "§") for pattern in _NUMBERED)),
        h.roles("", "~") if h.find("w") else h.roles("") | {"uz": h.find("deflection")},
    ):
        for group in (POSITIONS, DISPLACEMENTS):
            if not any(roles[role] for role in group):
                roles |= {role: [c for c in rare[role] if h.keys[c]] for role in group}

    deformed = h.roles(_DEFORMED)
    if roles["x"] and roles["x"] == deformed["x"]:
        return Format(roles, "deformed", calibrated=False)
    if deformed["x"] and not any(roles[role] for role in DISPLACEMENTS):
        roles |= {role: deformed[role[0]] for role in DEFORMED}
    says = deformed["x"] or any(re.fullmatch(_REFERENCE.replace("@", "x"), h.keys[c]) for c in roles["x"])
    return Format(roles, "reference", certain=bool(says), calibrated=False)


def _is_davis(h: Header) -> bool:
    if "#davis" in h.preamble.lower() and not h.find(_POSITION.replace("@", "x")):
        return True
    axis = [c for c in h.find("x") if h.units[c]]
    return bool(axis) and "x-displacement" in map(str.lower, h.bare)


def _is_gom(h: Header) -> bool:
    if not all(map(h.find, ("id", "x", "y", "z"))) or h.find("ux"):
        return False
    return bool(h.find("displacementx") or not _table(h).roles["ux"] or re.search(r"length\s*:", h.preamble))


def _is_vic3d(h: Header) -> bool:
    return all(map(h.find, "xyzuvw")) and bool(h.find("sigma") or (h.exactly("X") and h.exactly("x")))


def _is_aramis(h: Header) -> bool:
    heading = " ".join([h.preamble, *h.table.names])
    return len(h.keys) >= 11 and bool(
        re.search(r"(?is)index_y\W+coord\w*-undef\W.*coord\w*-def.*displ", heading)
    )


def _is_sundic(h: Header) -> bool:
    is_flat = not any(re.search("[1-9]", h.table.example[c]) for c in h.find("zcoord|zdisp"))
    return all(map(h.find, ("xcoord", "zdisp", "dispmagnitude"))) and is_flat


def _is_dice(h: Header) -> bool:
    marked = h.find("subsetid") or h.exactly("COORDINATE_X") or "(DICe)" in h.preamble
    return bool(h.find("modelcoordinatesx") or (marked and h.find("coordinatex")))


#: By name, how a format is recognized and how it is read. The first that fits is taken,
#: unless a parser has told.
FORMATS: dict[str, tuple[Callable[[Header], object], Callable[[Header], Format]]] = {
    "abaqus": (lambda h: h.find("uu[123]|coordcoor1"), _abaqus),
    "tecplot": (lambda h: False, _tecplot),
    "vtk": (lambda h: False, _vtk),
    "ncorr": (lambda h: False, _ncorr),
    "aldic": (lambda h: False, _in_pixels("reference")),
    "duodic": (lambda h: False, lambda h: Format(_table(h).roles, "reference")),
    "istra4d": (lambda h: h.find("coordinatescoordinatex"), _istra4d),
    "davis": (_is_davis, _davis),
    "aramis": (_is_aramis, _aramis),
    "pyvale": (lambda h: h.find("subsetx") and h.find("disp(?:lacement)?u"), _pyvale),
    "mudic": (lambda h: all(map(h.find, ("ux", "truestrainxx", "engstrainxx"))), _in_pixels("deformed")),
    "sundic": (_is_sundic, _in_pixels("reference")),
    "dice": (_is_dice, _dice),
    "opencorr": (lambda h: h.find(".*zncc") and h.find("u"), _opencorr),
    "matchid": (lambda h: h.find("(?:disp)?horizontaldisplacementu?|xpic"), _matchid),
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
        name = header.program or next(name for name, (fits, _) in FORMATS.items() if fits(header))
    elif not isinstance(name, str) or name not in FORMATS:
        raise InputError(f"{header.table.path}: format is one of {', '.join(FORMATS)}; not {name!r}")
    elif name == "aramis" and len(header.keys) < 11:
        raise InputError(f"{header.table.path}: an export of ARAMIS has 11 columns or more; remove `format`")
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
    elif h.keys[0] == "index" and re.match(
        r'\W*(?:Average|[PRCE][0-9]+)"?[,;\t]', h.preamble.split("\n")[-1]
    ):
        what, remedy = "an extraction from VIC, one point's history", "export all data of each image"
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
