"""The case file: a thin layer over the public API.

`source` knows the file's lines, `schema` its keys; `surface`, `parameters` and `measurements` build the
parts that `case` puts together.
"""

from dolfinx_klshell.io.case.case import Case

__all__ = ["Case"]
