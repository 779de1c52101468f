"""The cells of a line of text, and the numbers that they spell."""

import csv
import math
import re
import unicodedata
from collections.abc import Iterable

#: The start of a line that is no row: a remark, or a summary. A spreadsheet's errors begin with `#` too.
COMMENT = re.compile(
    r'[ \t"]*(?:#(?!N/A|NV\b|[A-Z/0]+[!?])|\*\*\*|%|//|```'
    r'|(?i:total|sum|summe|mean|average|mittelwert|min|max|minimum|maximum):?"? *[,;\t])'
)

# What programs and people write for "no value". Windows translates "not a number".
_MISSING = re.compile(
    r"[-+]?(?:nan(?:\(\w*\))?|inf|infinity|∞|1[.,]#(?:inf|ind|qnan)0*)|-{1,3}|[–—]|\?+|n/?a|null|none|novalue"
    r"|#n/a|#nv|#[a-z/0]+[!?]|non un numero reale|n\. def\.|non numérique|neun|niet-een-getal|非数字"
    r"|не число",
    re.IGNORECASE,
)
_WORD = re.compile(r'"[^"]*"|\S+(?:\s+[\[(][^\])]*[\])])?')
_EXPONENT = r"(?:[eEdD][-+]?[0-9]+)?"
_OTHER = {".": ",", ",": "."}
_PLAIN = {mark: re.compile(rf"[-+]?(?:[0-9]+(?:[{mark}][0-9]*)?|[{mark}][0-9]+){_EXPONENT}") for mark in ".,"}
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}(?:[{other} '’][0-9]{{3}})+(?:[{mark}][0-9]*)?")
    for mark, other in _OTHER.items()
}


def split(line: str, delimiter: str | None) -> list[str]:
    """The cells of a line, without padding and quotes. With no delimiter, blanks separate them."""
    if delimiter is None:
        return [word.strip('"') for word in _WORD.findall(line)]
    if '"' in line and len(line) < csv.field_size_limit():
        # A spreadsheet takes padded quotes for text, and saves them inside its own.
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        return [cell.strip().strip('"').strip() for cell in cells]
    return [cell.strip() for cell in line.split(delimiter)]


def is_value(cell: str) -> bool:
    """Whether a cell is a number in some notation, or says that one is missing."""
    cell = _ascii(cell)
    return any(form.fullmatch(cell) for form in (*_PLAIN.values(), _MISSING, *_GROUPED.values()))


def is_switch(cell: str) -> bool:
    """Whether a cell says yes or no in words."""
    return cell.lower() in ("true", "false", "yes", "no", "wahr", "falsch")


def number(cell: str, decimal: str, *, certain: bool = False) -> float:
    """The number in a cell, or NaN if it is missing.

    Args:
        cell: The text.
        decimal: The decimal mark.
        certain: Whether the user stated that mark. Only then is 1,234 trusted to mean 1234.

    Raises:
        ValueError: With the reason, worded to follow the cell.
    """
    cell, other = _ascii(cell), _OTHER[decimal]
    if _PLAIN[decimal].fullmatch(cell):
        return float(cell.lower().replace(",", ".").replace("d", "e"))
    if not cell or _MISSING.fullmatch(cell):
        return math.nan
    if _GROUPED[decimal].fullmatch(cell):
        if certain or not _PLAIN[other].fullmatch(cell):
            return float(re.sub(f"[{other} '’]", "", cell).replace(",", "."))
        raise ValueError(f'may have a thousands separator; if so, set decimal = "{decimal}"')
    if is_value(cell):
        raise ValueError(f'does not have the decimal mark "{decimal}"; use one mark, or set `decimal`')
    raise ValueError("is not a number; correct it, or empty the cell")


def decimal_mark(cells: Iterable[str], delimiter: str | None) -> str:
    """The decimal mark that most cells can only be read with.

    Raises:
        ValueError: If every mark may as well separate thousands.
    """
    votes, doubtful = {".": 0, ",": 0}, []
    for cell in map(_ascii, cells):
        marks = [mark for mark in votes if _PLAIN[mark].fullmatch(cell) or _GROUPED[mark].fullmatch(cell)]
        if len(marks) == 1:
            votes[marks[0]] += 1
        # Where semicolons separate the cells, a point often separates thousands.
        elif marks and ("," in cell or ("." in cell and delimiter == ";")):
            doubtful.append(cell)
    if doubtful and not any(votes.values()):
        raise ValueError(
            f'{doubtful[0]!r} may have a decimal mark or a thousands separator; set decimal = "," or "."'
        )
    return max(votes, key=votes.__getitem__)


def _ascii(cell: str) -> str:
    """Undo typography: wide digits, narrow spaces and the true minus sign."""
    if cell.isascii() or any(unicodedata.category(sign) == "No" for sign in cell):  # 10² is not 102
        return cell
    return unicodedata.normalize("NFKC", cell).replace("−", "-")
