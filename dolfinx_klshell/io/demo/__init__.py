"""Example cases, mostly after the studies of the method's paper, with measurements from a finer mesh."""

from dolfinx_klshell.io.demo.files import compare, write_case
from dolfinx_klshell.io.demo.studies import STUDIES

__all__ = ["STUDIES", "compare", "write_case"]
