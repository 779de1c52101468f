"""Units of length, as files state them."""

import re

PIXEL = "px"
METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9, "in": 0.0254, "ft": 0.3048}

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


def is_unit(cell: str) -> bool:
    """Whether a cell belongs in a row of units rather than in one of names."""
    return bool(
        length_unit(cell) or re.fullmatch(r"[\[(].*[\])]|[-%°]?|s|deg|rad|[kM]?N|[kMG]?Pa|m+/m+", cell)
    )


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
