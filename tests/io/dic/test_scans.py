"""Points that were not tracked."""

import numpy as np
import pytest

from dolfinx_klshell import Measurement
from dolfinx_klshell._errors import InputError
from dolfinx_klshell.io.dic import read_measurement

pytestmark = pytest.mark.parallel


def test_a_scan_has_no_displacements(field, rows, write, check):
    x, u = field
    for data in (read_measurement(write("x,y,z\n" + rows(x)), tracked=False),):
        assert not data.tracked
        check(data, x, np.zeros_like(x))
    for arguments in ({}, {"displacements": u, "tracked": False}):
        with pytest.raises(InputError, match="tracked=False"):
            Measurement(x, **arguments)
