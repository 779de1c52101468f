"""The frames of a series, and the numbers in their names."""

import glob
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from dolfinx_klshell._errors import InputError

_IMAGE = r"\.(?:tiff?|bmp|png|jpe?g|pgm|im7|raw)"
_TABLES = r"\.(?:csv|txt|dat|tsv|mat|h5|hdf5|npz|npy|vt[ups]|xlsx|rpt)"


@dataclass(frozen=True)
class Frame:
    """A file, or one `stage` in a file of several. `number` is what the user calls it."""

    path: Path
    number: int
    stage: int | None = None

    @property
    def name(self) -> str:
        return self.path.name + ("" if self.stage is None else f", frame {self.stage}")


def is_pattern(path: Path) -> bool:
    return bool(re.search(r"[*?\[]", path.name)) and not path.exists()


def matches(pattern: Path) -> list[Path]:
    """The files that match, in the order of the numbers in their names."""
    # Brackets in the name of an existing folder are no wildcard.
    folder = glob.escape(pattern.parent.as_posix()) if pattern.parent.is_dir() else pattern.parent
    names = [str(pattern)] if pattern.is_file() else glob.glob(str(Path(folder, pattern.name)))
    if not names:
        raise InputError(f"{pattern} matches no file")
    return in_order([Path(name) for name in names], pattern)


def in_order(paths: Sequence[Path], place: object) -> list[Path]:
    def natural(path: Path) -> list[str | int]:
        return [int(part) if i % 2 else part for i, part in enumerate(re.split("([0-9]+)", str(path)))]

    ordered = sorted(paths, key=natural)
    # In "load_0.5" and "load_0.25" the digits after the point are a fraction, and sort as text.
    if any(re.search(r"[0-9][.,][0-9]", path.name) for path in paths) and ordered != sorted(paths, key=str):
        raise InputError(f"{place}: the order of the files is unclear; list them in a table of loads")
    return ordered


def numbers_in(names: Sequence[str]) -> list[int] | None:
    """The numbers that count through some names: their one run of digits that rises, or else the longest."""
    runs = [re.findall("[0-9]{1,15}", stem(name)) for name in names]
    if len({len(found) for found in runs}) != 1:
        return None
    rising = [run for run in zip(*runs, strict=True) if all(int(a) < int(b) for a, b in pairwise(run))]
    return [int(digits) for digits in max(rising[::-1], key=lambda run: len(run[0]))] if rising else None


def as_frames(paths: Sequence[Path]) -> list[Frame]:
    numbers = numbers_in([path.name for path in paths]) or range(1, len(paths) + 1)
    return [Frame(path, number) for path, number in zip(paths, numbers, strict=True)]


def stem(name: str) -> str:
    """What the names of an image and of its export share, on any system."""
    name = name.replace("\\", "/").rpartition("/")[2].lower()
    return re.sub(f"(?:{_IMAGE})?(?:{_TABLES})?$", "", name)


def is_file_name(cell: str) -> bool:
    return bool(re.search(f"(?i)(?:{_IMAGE}|{_TABLES})$", cell))


def named_files(log: Path, rows: Sequence[Sequence[str]]) -> list[Path]:
    """The files that the rows of a log name: as they stand, or the exports of its images beside it."""
    beside: dict[str, list[Path]] = {}
    for path in sorted(log.parent.iterdir()):
        if re.search(f"(?i){_TABLES}$", path.name) and path != log:
            beside.setdefault(stem(path.name), []).append(path)
    paths = []
    for names in rows:
        literal, is_image = log.parent / names[0].replace("\\", "/"), re.search(f"(?i){_IMAGE}$", names[0])
        found = next((beside[stem(name)] for name in names if stem(name) in beside), [])
        if not is_image and (literal.is_file() or not found):
            found = [literal]
        if len(found) > 1:
            raise InputError(
                f"{log}: {names[0]} could mean {found[0].name} or {found[1].name}; "
                "give the exports as a pattern, and this table as `loads`"
            )
        paths += found
    if not paths:
        raise InputError(
            f"{log} names images such as {rows[0][0]}, and no export beside it has such a name; "
            "give the exports as a pattern, and this table as `loads`"
        )
    return paths
