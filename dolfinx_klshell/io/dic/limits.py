"""Sizes far above any real measurement, beyond which a file is refused before it fills the memory."""

from pathlib import Path

from dolfinx_klshell._errors import InputError

MAX_POINTS = 10**8
MAX_FILE_BYTES = 2**35
MAX_LINE_BYTES = 2**20


def check_count(count: int, path: Path) -> None:
    """Refuse a file of `count` points if that is too many."""
    if count > MAX_POINTS:
        raise InputError(f"{path} has over {MAX_POINTS:,} points, which is the limit; export a coarser grid")
