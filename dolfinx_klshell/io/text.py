"""Text files, however they were saved: the one place that decodes."""

import codecs
import stat
from os import PathLike
from pathlib import Path
from typing import BinaryIO

import numpy as np

from dolfinx_klshell._errors import InputError

#: The most that `read_text` holds in memory. Large tables are read in blocks instead.
MAX_TEXT_BYTES = 2**28

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
# Which of four bytes are zero in the wide encodings of ASCII characters.
_ZEROS = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}


def read_text(path: str | PathLike[str]) -> str:
    """The text of a file in any common encoding, with every line end as a line feed."""
    with open_bytes(path, MAX_TEXT_BYTES) as file:
        data = file.read()
    encoding, start = unicode_encoding(data)
    return decode(data[start:], encoding, path)


def open_bytes(path: str | PathLike[str], limit: int) -> BinaryIO:
    """Open a regular file of at most `limit` bytes, or say why that cannot be done."""
    try:
        status = Path(path).stat()
        if not stat.S_ISREG(status.st_mode):
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a pipe or a device"
            raise InputError(f"{path} is {kind}; name a file")
        if status.st_size > limit:
            raise InputError(
                f"{path} is too large: {status.st_size / 2**20:,.0f} MiB, over the limit of "
                f"{limit / 2**20:,.0f} MiB"
            )
        return open(path, "rb")
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read: {getattr(error, 'strerror', error)}") from None


def unicode_encoding(head: bytes) -> tuple[str, int]:
    """The encoding that a file's first bytes show, UTF-8 if none, and the length of its byte-order mark."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding, len(mark)
    quads = np.frombuffer(head, np.uint8, min(len(head), 4096) // 4 * 4).reshape(-1, 4)
    zeros = tuple(2 * (quads == 0).sum(axis=0) > len(quads))
    return _ZEROS.get(zeros, "utf-8"), 0


def line_ends(data: bytes, encoding: str) -> np.ndarray:
    """The offset of the byte after each line end that `decode` would find."""
    width = len("\n".encode(encoding))
    codes = np.frombuffer(data, f"{'>' if encoding.endswith('be') else '<'}u{width}", len(data) // width)
    feed, back = np.append(codes == 10, [False, False]), np.append(codes == 13, [False, False])
    lone_return = back[:-2] & ~feed[1:-1] & ~(back[1:-1] & feed[2:])
    return (np.flatnonzero(feed[:-2] | lone_return) + 1) * width


def decode(data: bytes, encoding: str, path: str | PathLike[str]) -> str:
    """Decode whole lines of a file, and end each with a line feed. What is not UTF-8 is a code page."""
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"{path} is damaged or cut short: it is not valid {encoding.upper()}") from None
        text = "\0" if b"\0" in data else _from_code_page(data)
    if "\0" in text:
        raise InputError(f"{path} is not a text file, or is damaged: it holds zero bytes")
    if "\r" in text:
        # Two returns before a line feed come from translating line ends twice.
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text


def _from_code_page(data: bytes) -> str:
    """Decode legacy text. The choice of page changes letters only: digits and signs are ASCII in all."""
    western = data.decode("cp1252", errors="replace")
    # Western text has its few accents among ASCII letters, where statistics have too little to go by.
    high = np.frombuffer(data, np.uint8) > 127
    if "\ufffd" not in western and not (high[2:] & high[1:-1] & high[:-2]).any():
        return western

    from charset_normalizer import from_bytes

    telling = b"\n".join(line for line in data.splitlines() if not line.isascii())[: 2**16]
    pages = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gb18030", "cp949", "cp950", "cp850"]
    best = from_bytes(telling, cp_isolation=pages).best()
    return western if best is None else data.decode(best.encoding, errors="replace")
