"""A series of frames, with the loads at which they were taken.

`frames` finds the frames and `log` reads the loads; `matching` finds each frame's place in the log,
`loads` converts what it finds there, and `series` picks frames and reads them.
"""

from dolfinx_klshell.io.dic.series.series import Series, read_series

__all__ = ["Series", "read_series"]
