"""Which positions a file holds, which of its points are valid, and what it lacks."""

from mpi4py import MPI

import numpy as np
import pytest

import dolfinx_klshell as kl
from dolfinx_klshell._errors import InputError
from dolfinx_klshell.inverse.data.positions import position_warnings
from dolfinx_klshell.io.dic import read_measurement, read_series
from dolfinx_klshell.io.results.material import read_parameter

pytestmark = pytest.mark.parallel

PLAIN = "x,y,z,ux,uy,uz\n"
DICE = (
    "SUBSET_ID,"
    + ",".join(f"MODEL_{kind}_{a}" for kind in ("COORDINATES", "DISPLACEMENT") for a in "XYZ")
    + "\n"
)
GRID = np.array([[x, y, 0.0] for x in np.linspace(0, 1, 21) for y in np.linspace(0, 1, 21)])


def said(data, kind="notes"):
    return " ".join(data.source[kind])


@pytest.fixture
def two_stages(field, rows, write, folder):
    """Write two stages, the second in another order and with lost points."""

    def two_stages(header, held):
        x, u = field
        for k, order in ((1, slice(None)), (2, slice(25, None, -1))):
            ids = [np.arange(30)[order]] * (header == DICE)
            write(header + rows(*ids, (x + k * u * (held == "deformed"))[order], k * u[order]), f"s{k}.csv")
        return folder / "s*.csv"

    return two_stages


@pytest.mark.parametrize("header", [PLAIN, DICE])
@pytest.mark.parametrize("held", ["reference", "deformed"])
def test_two_stages_settle_the_positions(header, held, two_stages, field, check):
    pattern, wrong = two_stages(header, held), "deformed" if held == "reference" else "reference"
    first, _ = read_series(pattern, [1, 2])
    check(first, *field)
    assert bool(first.source["warnings"]) == (header == PLAIN and held == "deformed")
    assert not read_series(pattern, [1, 2], coordinates=held)[0].source["notes"]
    check(read_measurement(pattern.with_name("s1.csv"), reference=pattern.with_name("s2.csv")), *field)
    with pytest.raises(InputError, match=f'set coordinates to "{held}"'):
        read_series(pattern, [1, 2], coordinates=wrong)
    for given, count in ((held, 0), (wrong, 1)):
        apart = [read_measurement(pattern.with_name(f"s{k}.csv"), coordinates=given) for k in (1, 2)]
        assert [f'"{held}"' in text for text in position_warnings(apart)] == [True] * count


def test_a_grid_fixed_in_space(two_stages, field, check):
    first, _ = read_series(two_stages(PLAIN, "reference"), [1, 2], coordinates="eulerian")
    check(first, field[0] - field[1], field[1])


def test_unrelated_points_settle_nothing(rows, write, folder):
    for k, x in enumerate(np.random.default_rng(2).random((2, 200, 3)), 1):
        write(DICE + rows(np.arange(200), x, 0.1 * k * x), f"s{k}.csv")
    with pytest.raises(InputError, match="set coordinates"):
        read_series(folder / "s*.csv", [1, 2])


@pytest.mark.parametrize(
    ("header", "scale", "note", "warning"),
    [
        ("x,y,z,ux,uy,uz,id", 1, True, False),
        ("X,Y,Z,dX,dY,dZ,exx", 1, True, True),
        ("X,Y,Z,dX,dY,dZ,exx", 1e-3, True, False),
        ("Points:0,Points:1,Points:2,U:0,U:1,U:2,p", 1, True, True),
        ("x_ref,y_ref,z_ref,U1,U2,U3,exx", 1, False, False),
    ],
)
def test_one_table_says_what_was_assumed(header, scale, note, warning, field, rows, write, check):
    x, u = field[0], (scale * field[1]).round(6)
    data = read_measurement(write(f"{header}\n" + rows(x, u, np.arange(30))))
    check(data, x, u)
    assert ("coordinates" in said(data), "coordinates" in said(data, "warnings")) == (note, warning)


@pytest.mark.parametrize(
    ("name", "bad", "good", "options"),
    [
        ("Valid", "False", "True", {}),
        ("is_outlier", "1", "0", {}),
        ("sigma", "-1", "0.02", {}),
        ("mask", "1", "0", {"valid": "mask = 0"}),
        ("quality", "0.3", "0.9", {"valid": ["quality >= 0.5"]}),
        ("used", "0", "2", {"valid": "7"}),
    ],
)
def test_flags(name, bad, good, options, field, rows, write, check):
    lines = [f"{line},{bad if k < 4 else good}\n" for k, line in enumerate(rows(*field).split())]
    path = write(PLAIN.replace("\n", f",{name}\n") + "".join(lines))
    check(read_measurement(path, **options), field[0][4:], field[1][4:], dropped=4)
    assert read_measurement(path, valid=[]).dropped == 0


@pytest.mark.parametrize("lost", [0, 1])
def test_a_mask_is_read_the_way_its_fillers_show(lost, field, rows, write, check):
    x, u = field
    mask, header = np.where(np.arange(30) < 20, lost, 1 - lost), PLAIN.replace("\n", ",mask\n")
    filled = np.where(mask[:, None] == lost, -999, u)
    check(read_measurement(write(header + rows(x, filled, mask))), x[20:], u[20:], dropped=20)
    with pytest.raises(InputError, match="valid = "):
        read_measurement(write(header + rows(x, u, mask)))


def bump(t):
    return t * (1 - t)


HELD = {
    "pulled from a grip": lambda x, y: [0.2 * x, -0.1 * (y - 0.5) * np.tanh(8 * x), 0 * x],
    "inflated, pinned": lambda x, y: [0 * x, 0 * x, bump(x) * bump(y)],
    "inflated, clamped": lambda x, y: [0 * x, 0 * x, 16 * (bump(x) * bump(y)) ** 2],
    "cantilever": lambda x, y: [-0.01 * x**3, 0 * x, 0.1 * x**2 * (3 - x)],
    "held at its centre": lambda x, y: [0.1 * (x - 0.5), 0.1 * (y - 0.5), 0 * x],
    "held over a quarter": lambda x, y: [0.2 * (x - 0.25).clip(0), 0 * x, 0 * x],
}


@pytest.mark.parametrize(("noise", "aspect"), [(0, 1), (0.03, 1), (0, 6)])
@pytest.mark.parametrize("name", HELD)
def test_masked_zeros_go_and_held_ones_stay(name, noise, aspect, rows, write, check):
    random = np.random.default_rng(3)
    u = np.column_stack(HELD[name](*GRID.T[:2])) * (1 + noise * random.normal(size=GRID.shape))
    u = np.where(abs(u) < 1e-12, 0, 100 * u).round(6)
    x = (100 * GRID * [aspect, 1, 1]).round(6)
    check(read_measurement(write(PLAIN + rows(x, u))), x, u)

    size = np.linalg.norm(u, axis=1)
    masked = (size > 0.5 * size.max()) & (random.random(len(x)) < 0.2)
    path = write(PLAIN + rows(x, u * ~masked[:, None]))
    check(read_measurement(path), x[~masked], u[~masked], dropped=masked.sum())
    assert read_measurement(path, zeros="keep").dropped == 0
    assert read_measurement(path, zeros="drop").dropped == (masked | (size == 0)).sum()


def test_a_masked_background(rows, write):
    outside = np.linalg.norm(GRID - [0.5, 0.5, 0], axis=1) > 0.3
    u = (0.1 * GRID + 0.02) * ~outside[:, None]
    assert read_measurement(write(PLAIN + rows(GRID + 1, u))).dropped == outside.sum()


@pytest.mark.parametrize("moves", [False, True])
def test_histories(moves, field, rows, write, check):
    x, u = field
    time, header = np.arange(30.0), "time," + PLAIN
    history = np.outer(time, u[0]).round(6)
    with pytest.raises(InputError, match="one point's history"):
        read_measurement(write(header + rows(time, x[0] + moves * history, history)))
    path = write(header + "".join(rows(0 * time + k / 2, x + moves * k * u, k * u) for k in (1, 2)))
    with pytest.raises(InputError, match='frame = "time"'):
        read_measurement(path)
    check(read_measurement(path, columns={"frame": "time"}, frame=2), x, 2 * u)
    check(read_measurement(write(header + rows(time, x, u))), x, u)  # a scanner takes its time


@pytest.mark.parametrize(("names", "axes"), [("w", [2]), ("uy", [1]), ("ux,uz", [0, 2])])
def test_some_components(names, axes, field, rows, write, comm):
    x, u = field
    data = read_measurement(write(f"x,y,z,{names}\n" + rows(x, u[:, axes])))
    found, weights = (np.concatenate(comm.allgather(a)) for a in (data.displacements, data.weights))
    assert data.components == "".join("xyz"[k] for k in axes) and not data.source["warnings"]
    assert (found[:, axes] == u[:, axes]).all() and weights.sum() == weights[:, axes].sum() == 30 * len(axes)
    path = write(f"x,y,z,{names},quer\n" + rows(x, u[:, axes], x[:, 0]))
    assert "'quer'" in said(read_measurement(path), "warnings")
    assert not read_measurement(path, components=data.components, coordinates="reference").source["notes"]


def test_positions_alone(field, rows, write, check, folder):
    x, u = field
    for k in range(3):
        write("x,y,z\n" + rows(x + k * u), f"s{k}.csv")
    for k, data in enumerate(read_series(folder / "s*.csv", [0, 1, 2]), 1):
        check(data, x, k * u)
        assert "row by row" in said(data, "warnings")
    with pytest.raises(InputError, match="29 and 30 rows"):
        read_measurement(write("x,y,z\n" + rows(x[1:])), reference=folder / "s0.csv")
    check(read_measurement(write("x0,y0,z0,x_def,y_def,z_def\n" + rows(x, x + u))), x, u)


def test_nodes_with_a_file_for_each_stage(field, rows, write, check, folder):
    x, u = field
    nodes = write("Node,a [cm],b [cm],c [cm]\n" + rows(np.arange(30), x), "nodes.csv")
    for k in (1, 2):
        write("Node,U [mm],V [mm],W [mm]\n" + rows(np.arange(30), k * u), f"U_{k}.csv")
    columns = {"x": "a", "y": "b", "z": "c", "ux": "U"}
    check(read_series(folder / "U_*.csv", [1, 2], reference=nodes, columns=columns, units="mm")[0], 10 * x, u)


def test_a_scan_has_no_displacements(field, rows, write, check):
    x, u = field
    ply = (
        "ply\nformat ascii 1.0\nelement vertex 30\n"
        + "".join(f"property double {a}\n" for a in "xyz")
        + "end_header\n"
    )
    for text in ("x,y,z\n" + rows(x + u), rows(x + u, u, delimiter=" "), PLAIN + rows(x, u)):
        data = read_measurement(write(text), tracked=False)
        assert not data.tracked
        check(data, x + u, 0 * x)
    data = read_measurement(write(ply + rows(x, delimiter=" "), "scan.ply"), tracked=False)
    np.testing.assert_allclose(np.sort(data.sample(30)[0], axis=0), np.sort(x, axis=0))
    for arguments in ({}, {"displacements": u, "tracked": False}):
        with pytest.raises(InputError, match="tracked=False"):
            kl.Measurement(x, **arguments)


def test_a_row_of_units_in_a_material_table(write):
    text = "u,v,x,y,z,mu\n-,-,mm,mm,mm,N/mm²\n" + "".join(
        f"{u},{v},0,0,0,{1 + u}\n" for u in (0, 1) for v in (0, 1)
    )
    assert sorted(read_parameter(write(text), "mu", MPI.COMM_SELF).x.array) == [1, 1, 2, 2]
