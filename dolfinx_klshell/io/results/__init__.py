"""The folder of results: writing it as a whole, and opening it again."""

from dolfinx_klshell.io.results.read import Results, read_results
from dolfinx_klshell.io.results.write import write_results

__all__ = ["Results", "read_results", "write_results"]
