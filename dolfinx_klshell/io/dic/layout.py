"""Find the table in the first lines of a text file: its delimiter, its header and its first row."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import islice, pairwise
from statistics import median_low

from dolfinx_klshell.io.dic.cells import COMMENT, decimal_mark, is_value, split
from dolfinx_klshell.io.dic.units import is_unit, split_unit

# On a tie the first wins: decimal commas make a table with semicolons look comma-separated.
_DELIMITERS = (";", "\t", ",", "|", None)
_SAMPLE = 200
_EMPTY = re.compile(r'[\s,;|"\x1a]*')
_TIME_OF_DAY = re.compile("[0-9]:[0-9]{2}").search

_Test = Callable[[str], object]


@dataclass(frozen=True)
class Layout:
    """How a table is written.

    Attributes:
        delimiter: What separates cells; `None` for blanks.
        decimal: The decimal mark.
        names: The name of each column, with its unit if stated; all empty if there is no header.
        preamble: The text above the header.
        header: The lines from there to the first row.
        start: The number of lines before the first row.
        example: The cells of a typical row, empty ones at its end included.
    """

    delimiter: str | None
    decimal: str
    names: list[str]
    preamble: str
    header: list[str]
    start: int
    example: list[str]


def find_layout(lines: list[str], decimal: str | None = None, is_datum: _Test = is_value) -> Layout | None:
    """The layout of the table that begins in `lines`, or `None` if they hold no numbers.

    Raises:
        ValueError: If the decimal mark is neither given nor evident.
    """
    filled = (i for i, line in enumerate(lines) if not _EMPTY.fullmatch(line) and not COMMENT.match(line))
    sample = {i: lines[i] for i in islice(filled, _SAMPLE)}
    present = [d for d in _DELIMITERS if d is None or any(d in line for line in sample.values())]
    scores = [_score(list(sample.values()), d, is_datum) for d in present]
    delimiter = present[scores.index(max(scores))]

    rows = {i: split(line, delimiter) for i, line in sample.items()}
    values = {i: 0 if all(map(is_unit, cells)) else _count(cells, is_datum) for i, cells in rows.items()}
    if not any(values.values()):  # a camera's table may have only names and times of day
        return find_layout(lines, decimal, _TIME_OF_DAY) if is_datum is is_value else None
    typical = median_low([count for count in values.values() if count][-_SAMPLE // 2 :])
    first = _first_row({i: count >= typical for i, count in values.items()})
    body = [cells for i, cells in rows.items() if i >= first and values[i] >= typical]
    fields = _commonest([len(cells) for cells in body])
    example = next(cells for cells in body if len(cells) == fields)
    width = _commonest([len(_trimmed(cells)) for cells in body])

    header = _header(lines, first, delimiter, width)
    if header is None:
        # Damaged rows before the first typical one must not pass for a title.
        numeric = (i for i, count in values.items() if 2 * count > sum(map(bool, rows[i])))
        above = start = min([first, *numeric])
        names = [""] * max(len(_trimmed(cells)) for cells in body if len(cells) == fields)
    else:
        above, start, names = header
    decimal = decimal or _decimal(lines[start:], delimiter)
    return Layout(delimiter, decimal, names, "\n".join(lines[:above]), lines[above:start], start, example)


def reuse_layout(known: Layout, lines: list[str], decimal: str | None = None) -> Layout | None:
    """The layout of another table, if the first lines differ from its own only in numbers."""
    above = known.start - len(known.header)
    preamble, rows = "\n".join(lines[:above]), lines[known.start : -1]
    if (
        lines[above : known.start] != known.header
        or without_numbers(preamble) != without_numbers(known.preamble)
        or not rows
        or len(split(rows[0], known.delimiter)) != len(known.example)
    ):
        return None
    if decimal is None and not (known.delimiter == "," and '"' not in rows[0] and known.decimal == "."):
        # The decimal mark must show again: an unloaded stage may have had none.
        marked = [row for row in rows if known.decimal in row][:1]
        try:
            if not marked or _decimal(marked, known.delimiter) != known.decimal:
                return None
        except ValueError:
            return None
    return replace(known, preamble=preamble)


def without_numbers(text: str) -> str:
    """What the texts of a series have in common."""
    return re.sub(r" *[-+]?[0-9][0-9.,]*", "0", text)


def _count(cells: list[str], is_datum: _Test) -> int:
    return sum(bool(is_datum(cell)) for cell in cells)


def _score(lines: list[str], delimiter: str | None, is_datum: _Test) -> int:
    """How many numbers a delimiter lines up in rows of one length."""
    by_width: Counter[int] = Counter()
    for line in lines[-_SAMPLE // 4 :]:
        cells = split(line, delimiter)
        values = _count(cells, is_datum)
        if delimiter is None and any(d in line for d in ";,|\t"):
            # Blanks also split file names and remarks, and so find numbers that are no cells.
            values -= len(cells) - values
        elif delimiter == ",":
            # Commas would make three cells of "0,5 0,25".
            values -= sum(bool(re.fullmatch(r"[0-9]+\s+-?[0-9]+", cell)) for cell in cells)
        by_width[len(cells)] += max(values, 0)
    return max(by_width.values(), default=0)


def _first_row(is_row: dict[int, bool]) -> int:
    """The first of two rows in succession: a lone one is export detail, such as GOM's stage table."""
    order = list(is_row)
    twice = (i for i, following in pairwise(order) if is_row[i] and is_row[following])
    return next(twice, max(i for i in order if is_row[i]))


def _header(
    lines: list[str], first: int, delimiter: str | None, width: int
) -> tuple[int, int, list[str]] | None:
    """The line of the names above row `first`, the line after them and their units, and the names."""
    candidates = ((i, _names(lines[i], delimiter, width)) for i in reversed(range(first)))
    found = list(islice(((i, names) for i, names in candidates if names), 8))
    # Of several candidates, a title or a remark has as many words as there are columns only by chance.
    found.sort(key=lambda item: len(split(lines[item[0]].lstrip("#%/ "), delimiter)) < width)
    if not found:
        return None
    line, names = found[0]
    known = sum(map(is_unit, names))
    # Right below the names, a row is of units even if some of them are strange.
    if len(found) > 1 and known >= (len(names) / 2 if found[1][0] == line - 1 else len(names)):
        above, titles = found[1]
        units = [unit.strip("[]() ") for unit in names] + [""] * len(titles)
        return above, line + 1, list(map(_with_unit, titles, units))
    return line, line + 1, names


def _with_unit(name: str, unit: str) -> str:
    return f"{name} [{unit}]" if unit and split_unit(name)[1] is None else name


def _names(line: str, delimiter: str | None, width: int) -> list[str] | None:
    """The cells of a line, if they can name `width` columns."""
    if _EMPTY.fullmatch(line):
        return None
    # A header written by hand or by numpy.savetxt need not share the delimiter of the rows.
    for candidate in (delimiter, *_DELIMITERS) if delimiter in (None, "\t") else (delimiter,):
        cells = split(line.lstrip("#%/ "), candidate)
        names = _trimmed(cells)
        if any(is_value(name) and name != "-" for name in names):
            return None
        if len(names) == width or (candidate == delimiter and len(names) > width and candidate is not None):
            return names
        if candidate == delimiter and len(cells) >= width and names and all(map(is_unit, names)):
            return cells
    return None


def _decimal(lines: list[str], delimiter: str | None) -> str:
    """Judge by rows that have a mark: an export may begin with thousands of rows of zeros."""
    mark = re.compile(r'\.[0-9]|"\s*[-+0-9]+,[0-9]' if delimiter == "," else "[.,][0-9]")
    marked = (line for line in lines if mark.search(line) and not COMMENT.match(line))
    return decimal_mark(
        (cell for line in islice(marked, _SAMPLE // 2) for cell in split(line, delimiter)), delimiter
    )


def _commonest(counts: list[int]) -> int:
    return Counter(counts).most_common(1)[0][0]


def _trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells = cells[:-1]
    return cells
