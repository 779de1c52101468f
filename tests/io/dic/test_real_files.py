"""Real exports, against a separate reading that knows each file's layout."""

import numpy as np
import pytest
from scipy.io import loadmat

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.io.dic import describe_measurement, read_measurement

pytestmark = pytest.mark.parallel

# The pattern of the file: format, delimiter, lines to skip, displacement columns, column of sigma.
LAYOUTS = {
    "dic/vic3d/def_final*": ("vic3d", ",", 1, [3, 4, 5], 19),
    "dic/vic3d/def_init*": ("vic3d", ",", 1, [3, 4, 5], 19),
    "dic/crackpy_nodemap/*": ("nodemap", ";", 1, [4, 5, 6], None),
    "dic/matchid_table/*": ("matchid", ";", 1, [2, 3], None),
    "dic/dice/2d/*": ("dice", ",", 21, [3, 4], 7),
    "dic/dice/stereo/*": ("dice", ",", 1, [8, 9, 10], 11),
    "dic/opencorr/oht*": ("opencorr", ",", 1, [2, 3], None),
    "dic/opencorr/GT4*": ("opencorr", ",", 1, [2, 3, 4], None),
    "dic/davis/*": ("davis", "\t", 1, [2, 3], None),
    "experiments/steel_plate_hole/*.csv": ("table", ",", 1, [2, 3], None),
}


@pytest.mark.parametrize("pattern", LAYOUTS)
def test_tables(pattern, shared):
    (path,) = (shared / "data").glob(pattern)
    name, delimiter, skip, columns, sigma = LAYOUTS[pattern]
    rows = np.loadtxt(path, delimiter=delimiter, skiprows=skip)
    valid = rows if sigma is None else rows[rows[:, sigma] >= 0]
    told = describe_measurement(path)
    assert (told["format"], told["points"], told["dropped"]) == (name, len(valid), len(rows) - len(valid))
    np.testing.assert_allclose(told["mean_displacement"], valid[:, columns].mean(axis=0), rtol=1e-9)


def test_matlab(shared):
    path = shared / "data/dic/vic2d_mat/Img_Simu_0001.mat"
    arrays = loadmat(path)
    valid = arrays["sigma"] >= 0
    told = describe_measurement(path)
    assert (told["points"], told["dropped"]) == (valid.sum(), (~valid).sum())
    np.testing.assert_allclose(
        told["mean_displacement"], [arrays[n][valid].mean() for n in ("u_c", "v_c")], 1e-5
    )


def test_stages(shared, check):
    paths = sorted((shared / "data/dic/gom_csv_xyz_only").iterdir())
    before, after = ({row[0]: row[1:] for row in np.loadtxt(p, delimiter=",", skiprows=4)} for p in paths)
    both = [i for i in after if i in before]
    data = read_measurement(paths[1], reference=paths[0])
    lost = len(before.keys() ^ after.keys())
    check(data, [before[i] for i in both], [after[i] - before[i] for i in both], dropped=lost)


@pytest.mark.parametrize(
    ("name", "message"),
    [("aramis_section", "line section"), ("dice/tracking", "tracking result"), ("matchid_matrix", "MatchID")],
)
def test_no_field(name, message, shared):
    for path in sorted((shared / "data/dic" / name).iterdir()):
        with pytest.raises(InputError, match=message):
            read_measurement(path)
