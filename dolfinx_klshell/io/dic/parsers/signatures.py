"""Tell from its first bytes which parser a file needs, or what it is if none can read it."""

import re
import zipfile
from collections.abc import Callable
from pathlib import Path

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.io.dic.limits import MAX_FILE_BYTES
from dolfinx_klshell.io.dic.parsers import abaqus, excel, matlab, named, tecplot
from dolfinx_klshell.io.dic.parsers.contents import Contents
from dolfinx_klshell.io.text import open_bytes, unicode_encoding

Parser = Callable[[Path], Contents]

_TEXTS: dict[str, Parser] = {
    r"\A\s*<.*<vtkfile|\A\s*<vtkfile": named.parse_vtk,
    r"^\W*field output report": abaqus.parse_report,
    r"^\W*odb\W+name\W+step": abaqus.parse_csv,
    r"^[ \t]*variables[ \t]*=": tecplot.parse,
    r"^\*(?:heading|node *(?:,|$))": abaqus.parse_input,
}
_TELLING = ("<vtkfile", "field output", "odb", "variables", "*heading", "*node")

_AS_TABLE = "export its displacements as a CSV table"
_IMAGE = "an image", "run the image correlation, and export its displacements"
_BY_START = {
    rb"II\*\0|MM\0\*|\x89PNG|\xff\xd8\xff|BM....\0\0\0\0|GIF8": _IMAGE,
    rb"%PDF": ("a PDF document", "export the numbers as a CSV table"),
    rb"\xd0\xcf\x11\xe0": ("an Excel 97 workbook, or one with a password", "save it as .xlsx or CSV"),
    rb"\x1f\x8b|BZh[1-9]1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a": ("a compressed archive", "unpack it"),
    rb"#!TDV|#!SZPLT": ("a binary Tecplot file", "write it as ASCII"),
    rb"# vtk DataFile": ("a legacy VTK file", "save it from ParaView as .vtu"),
    rb"CDF[\x01\x02\x05]": ("an Exodus or NetCDF file", "save one time step from ParaView as .vtu"),
    rb"\x80[\x02-\x05]": ("a Python pickle, which could run code", "save its arrays with numpy.savez"),
    rb"PAR1": ("a Parquet table", "save it as CSV"),
    rb"TDSm": ("a LabVIEW TDMS log", "export it as CSV"),
    rb"\*\*\*MatchID": ("one of MatchID's own files", _AS_TABLE),
    rb"\s*<(?:\?xml|Xdmf|!DOCTYPE|html)": ("an XML document", "export a CSV table, or a .vtu from ParaView"),
}
_BY_SUFFIX = {
    "vc7 im7 imx vec set ims": ("a binary file of DaVis", "export the vectors from DaVis as CSV or Tecplot"),
    "out z2d z3d": ("a binary file of VIC-2D or VIC-3D", "export it from VIC as CSV or MATLAB"),
    "dap gcorrelate ginspect zinspect aramis": ("a project of GOM or ZEISS", _AS_TABLE),
    "odb": ("an Abaqus output database", "write a report of U and COORD at Unique Nodal"),
    "dic2d dic3d": ("a binary result of pyvale", "run it with output_binary=False"),
    "zs2 zse is_tens is_comp": ("a binary file of a testing machine", "export its raw data as CSV"),
    "ods numbers xlsb": ("a spreadsheet that is not read", "save it as .xlsx or CSV"),
    "avi mp4 cine raw": _IMAGE,
}


def parser_of(path: Path) -> Parser | None:
    """The parser of a file, or `None` for a plain table of text."""
    with open_bytes(path, MAX_FILE_BYTES) as file:
        head = file.read(4096)
    if head.startswith(b"\x93NUMPY"):
        return named.parse_npy
    if path.suffix.lower() in (".stl", ".ply", ".obj", ".off"):
        return named.parse_mesh
    if head.startswith(b"PK\x03\x04"):
        return _of_archive(path)
    # Version 4 has no signature.
    if re.match(rb"MATLAB [57]\.. MAT", head) or (path.suffix.lower() == ".mat" and b"\0\0" in head[:4]):
        return matlab.parse
    if b"\x89HDF\r\n\x1a\n" in (head[:8], head[512:520]):
        return named.parse_hdf5
    encoding, start = unicode_encoding(head)
    text = head[start:].decode(encoding, "replace").lower().replace("\r", "\n")
    for pattern, parser in _TEXTS.items() if any(word in text for word in _TELLING) else ():
        if re.search(pattern, text, re.MULTILINE | re.DOTALL):
            return parser
    for signature, (what, remedy) in _BY_START.items():
        if re.match(signature, head, re.DOTALL):
            raise InputError(f"{path} is {what}; {remedy}")
    if b"\0" in head and (encoding == "utf-8" or "\0" in text):
        _refuse_by_suffix(path)
    return None


def _of_archive(path: Path) -> Parser:
    try:
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError, OSError):
        raise InputError(f"{path} is a zip archive that is damaged or cut short; copy it again") from None
    if "xl/workbook.xml" in names:
        return excel.parse
    if all(name.endswith(".npy") for name in names):
        return named.parse_npz
    _refuse_by_suffix(path)
    raise InputError(f"{path} is a zip archive; unpack it")


def _refuse_by_suffix(path: Path) -> None:
    for suffixes, (what, remedy) in _BY_SUFFIX.items():
        if path.suffix[1:].lower() in suffixes.split():
            raise InputError(f"{path} is {what}; {remedy}")
