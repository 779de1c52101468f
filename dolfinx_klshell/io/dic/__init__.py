"""Measured displacement fields, from the files that image correlation software exports.

A file is seen as a table (`table` for text, `arrays` for binary files). `formats` and `columns` say what
its columns mean, `field` turns them into numbers in the model's unit, and `reader` into a measurement.
"""

from dolfinx_klshell.io.dic.reader import describe_measurement, read_measurement
from dolfinx_klshell.io.dic.series import read_series

__all__ = ["describe_measurement", "read_measurement", "read_series"]
