"""Measured displacement fields, from the files that image correlation software exports."""

from dolfinx_klshell.io.dic.reader import describe_measurement, read_measurement

__all__ = ["describe_measurement", "read_measurement"]
