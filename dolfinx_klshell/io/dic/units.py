"""Units, as files state them."""

import re
from functools import lru_cache

PIXEL = "px"
METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9, "in": 0.0254, "ft": 0.3048}
NEWTONS = {"N": 1.0, "kN": 1e3, "MN": 1e6, "daN": 10.0, "cN": 1e-2, "mN": 1e-3, "uN": 1e-6}
NEWTONS |= {"lbf": 4.4482216152605, "kip": 4448.2216152605, "kgf": 9.80665, "gf": 9.80665e-3}
PASCALS = {"Pa": 1.0, "hPa": 1e2, "kPa": 1e3, "MPa": 1e6, "GPa": 1e9, "bar": 1e5, "mbar": 1e2}
PASCALS |= {"psi": 6894.757293168, "ksi": 6894757.293168, "mmHg": 133.322387415, "cmH2O": 98.0665}
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "min": 60.0, "h": 3600.0}

_OTHERS = [*NEWTONS, *PASCALS, *SECONDS, "V", "mV"]
_ALIASES = {"newton": "N", "lb": "lbf", "lbs": "lbf", "kg": "kgf", "g": "gf", "kips": "kip", "volt": "V"}
_ALIASES |= {"sec": "s", "secs": "s", "seconds": "s", "msec": "ms", "volts": "V"}
_SPELLINGS = {
    "m": "m|met(?:er|re)s?",
    "cm": "cm|centimet(?:er|re)s?",
    "mm": "mm|millimet(?:er|re)s?",
    "um": "[uµμ]m|microns?|micromet(?:er|re)s?",
    "nm": "nm|nanomet(?:er|re)s?",
    "in": "inch(?:es)?|in",
    "ft": "ft|f(?:oo|ee)t",
    PIXEL: "px|pix|pixels?",
}
_LENGTH = "|".join(_SPELLINGS.values())
_BRACKETED = re.compile(r"(.*)[\[(](?![xyz][\])])([^\[\]()]*)[\])]", re.IGNORECASE)
_SUFFIXED = re.compile(rf"(.+?)(?: in | ?[/_, ] ?)({_LENGTH})", re.IGNORECASE)
_STATED = re.compile(
    rf"(?:\bunits?\b.*\blengths?|\blength[ _]units?|^\W*(?:units?|length))\W+(?:in )?({_LENGTH})(?![\w/])",
    re.IGNORECASE | re.MULTILINE,
)


def length_unit(text: str) -> str | None:
    """The short name of a unit of length or of the pixel, or `None` if `text` is neither."""
    matches = (unit for unit, forms in _SPELLINGS.items() if re.fullmatch(forms, text.strip(), re.IGNORECASE))
    return next(matches, None)


@lru_cache(maxsize=1024)
def any_unit(text: str) -> str | None:
    """The short name of a unit of length, force, pressure, time or voltage."""
    text = re.sub("[µμ]", "u", "".join(text.split()))
    if text in _OTHERS:
        return text
    alike = [unit for unit in _OTHERS if unit.lower() == text.lower()]  # mN and MN differ only in case
    return alike[0] if len(alike) == 1 else _ALIASES.get(text.lower()) or length_unit(text)


def is_unit(cell: str) -> bool:
    """Whether a cell belongs in a row of units rather than in one of names."""
    if re.fullmatch(r"[\[(].*[\])]|[-%°]?|°C|deg|rad|cycles?|counts?", cell):
        return True
    factors = re.split(r"\s*[/*·. ]\s*", re.sub(r"^1/|(?<=[A-Za-z])\^?-?[23²³]", "", cell))
    # Alone, these are more often the names of columns.
    return cell not in ("g", "h", "n", "v") and all(any_unit(part) or part == "Nmm" for part in factors)


@lru_cache(maxsize=1024)
def split_unit(name: str) -> tuple[str, str | None]:
    """A column's name without its unit, and the unit: "X [mm]", "x (mm)", "x/mm" and "x_mm" all say mm."""
    match = _BRACKETED.fullmatch(name) or _SUFFIXED.fullmatch(name)
    if match is None:
        return name, None
    unit = match[2].strip()
    return match[1].strip(), None if unit in ("", "-", "1") else length_unit(unit) or unit


def stated_unit(preamble: str) -> str | None:
    """The unit of length that the lines above a table state, as in "# Units: length:mm"."""
    match = _STATED.search(preamble)
    return length_unit(match[1]) if match else None
