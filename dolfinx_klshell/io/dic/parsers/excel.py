"""Excel workbooks, whose sheets become text tables. A formula counts as the value that was saved with it."""

import csv
import io
import re
import zipfile
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.io.dic import limits
from dolfinx_klshell.io.dic.parsers.contents import Contents
from dolfinx_klshell.io.text import MAX_TEXT_BYTES

_HEAD = 100
_ROWS = 2**20  # of any sheet


def parse(path: Path, telling: str = r"\W*(?:\w+\W+)?x(?![a-z])") -> Contents:
    """The sheets with numbers, counted from 1. If some have a cell that matches `telling`, only those."""
    from openpyxl import load_workbook

    with zipfile.ZipFile(path) as archive:
        limits.check_unpacked(
            sum(member.file_size for member in archive.infolist()), path, limits.MAX_UNPACKED_BYTES // 4
        )
    book = load_workbook(io.BytesIO(path.read_bytes()), read_only=True, data_only=True, keep_links=False)
    filled, told = {}, {}
    for number, sheet in enumerate(book.worksheets, 1):
        sheet.reset_dimensions()  # some programs state wrong ones
        cells = [cell for row in islice(sheet.values, _HEAD) for cell in row if cell is not None]
        if any(re.search("[0-9]", str(cell)) for cell in cells):
            filled[number] = partial(_text, path, sheet)
            if any(re.match(telling, str(cell), re.IGNORECASE) for cell in cells):
                told[number] = filled[number]
    if not filled:
        raise InputError(f"{path} is a workbook with no numbers in the first {_HEAD} rows of any sheet")
    return Contents({**(told or filled)})


def _text(path: Path, sheet: Any) -> str:
    """Each row keeps its number as a line."""
    rows, width = [], 0
    for row in islice(sheet.values, _ROWS):
        rows.append(["" if cell is None else " ".join(str(cell).split()) for cell in row])
        width = max(width, len(row))
        if width * len(rows) > MAX_TEXT_BYTES // 8:
            raise InputError(f"{path} is too large: a sheet has over {MAX_TEXT_BYTES // 8:,} cells; use CSV")
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(r + [""] * (width - len(r)) for r in rows)
    return text.getvalue()
