"""Each program's export, written here from its description."""

import io

import numpy as np
import pytest
from scipy.io import savemat

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.io.dic import describe_measurement, read_measurement

pytestmark = pytest.mark.parallel

ID = np.arange(30)
SIGMA = np.where(ID < 4, -1.0, 0.01)
UP = np.array([1.0, -1.0])


def saved(save, *arguments, **keywords):
    file = io.BytesIO()
    save(file, *arguments, **keywords)
    return file.getvalue()


def test_vic3d(field, rows, write, check):
    x, u = field
    header = ",  ".join(f'"{name}"' for name in ["x", "y", "u", "v", *"XYZUVW", "sigma"])
    path = write(f" {header}\n" + rows(9 * x[:, :2], 9 * u[:, :2], x, u, SIGMA) + "\n")
    check(read_measurement(path), x[4:], u[4:], dropped=4)
    with pytest.raises(InputError, match="pixel_size"):
        read_measurement(path, columns=["x", "y", "u", "v"])
    check(read_measurement(write(path.read_text().swapcase())), x[4:], u[4:], dropped=4)


def test_vic3d_grid(field, rows, write, check):
    x, u = field
    header = ",".join(f'"{name} [mm]"' for name in "XYZUVW") + ',"sigma [pixel]"\n'
    path = write(header + ",,,,,,\n" * 300 + rows(x + u, u, abs(SIGMA)) + ",,,,,,\n")
    check(read_measurement(path, units="m"), x / 1000, u / 1000, dropped=301)


@pytest.mark.parametrize("version", ["4", "5"])
def test_vic2d(version, field, write, check):
    x, u = (a[:, :2] for a in field)
    columns = np.column_stack([9 * x, 9 * u, x, u, SIGMA]).T.reshape(9, 5, 6)
    arrays = dict(zip(["x", "y", "u", "v", "x_c", "y_c", "u_c", "v_c", "sigma"], columns, strict=True))
    path = write(saved(savemat, arrays, format=version), "field.mat")
    check(read_measurement(path, coordinates="reference"), x[4:], u[4:], dropped=4)
    arrays |= {f"{name}_0": array[1:] for name, array in arrays.items()}
    path = write(saved(savemat, arrays, format=version), "areas.mat")
    check(read_measurement(path, coordinates="reference"), np.r_[x[4:], x[6:]], np.r_[u[4:], u[6:]], 4)


@pytest.mark.parametrize("stage", ["name;index;time\nStage 5;5;4.0", "a;b;c;d;e;f;g\n1;2;3;4;5;6;7"])
def test_gom(stage, field, rows, write, check):
    x, u = field
    header = "id;x;y;z;displacement_x;displacement_y;displacement_z\n"
    body = header + rows(ID, x + u, u, delimiter=";")
    path = write(f"# Project: strip\n{stage}\n# Units: length:mm angle:deg\n{body}".replace("\n", "\r\n"))
    check(read_measurement(path, units="cm"), x / 10, u / 10)
    with pytest.raises(InputError, match="coordinates"):
        read_measurement(write(body))


def test_gom_stages(field, rows, write, check):
    x, u = field
    header = "# Units: length:mm angle:deg \nid,x,y,z\n"
    before = write(header + rows(ID[2:], x[2:]), "0.csv")
    after = write(header + rows(ID[26::-1], (x + u)[26::-1]), "1.csv")
    check(read_measurement(after, reference=before), x[26:1:-1], u[26:1:-1], dropped=5)
    assert describe_measurement(after)["mean_displacement"] is None
    for text, message in [
        (header + rows(ID // 2, x), "id .* twice"),
        (header + rows(ID + 99, x), "no id in common"),
        (header.replace("mm", "cm") + rows(ID, x), "set `units`"),
    ]:
        with pytest.raises(InputError, match=message):
            read_measurement(after, reference=write(text))
    with pytest.raises(InputError, match="set `reference`"):
        read_measurement(after)


def test_istra4d(h5py, field, write, check):
    x, u = field

    def save(buffer):
        with h5py.File(buffer, "w") as file:
            file["coordinates/mask"] = (ID >= 4).astype("u1").reshape(5, 6)
            file["camera/parameters"] = np.ones(3)
            for i, axis in enumerate("xyz"):
                file[f"coordinates/coordinate_{axis}"] = (x + u)[:, i].reshape(5, 6)
                file[f"displacements/displacement_{axis}"] = u[:, i].reshape(5, 6)

    check(read_measurement(write(saved(save), "step.hdf5")), x[4:], u[4:], dropped=4)


@pytest.mark.parametrize(
    "header",
    [
        "#  index ; x_undf ; y_undf ; z_undf ; ux ; uy ; uz",
        "# focal_length : 50.0\n####\n# ID; x_undef [mm]; y_undef [mm]; z_undef [mm]; u [mm]; v [mm]; w [mm]",
    ],
)
def test_nodemap(header, field, rows, write, check):
    data = read_measurement(write(header + "\n" + rows(ID, *field, delimiter=";   ")))
    assert data.source["format"] == "nodemap"
    check(data, *field)


def test_matchid(field, rows, write, check):
    x, u = field
    moves = "disp.Horizontal Displacement U [mm];disp.Vertical Displacement V [mm]"
    path = write(f"coor.Image X [mm];coor.Image Y [mm];{moves}\r\n" + rows(x[:, :2], u[:, :2], delimiter=";"))
    assert describe_measurement(path)["coordinates"] == "unknown"
    with pytest.raises(InputError, match="set coordinates"):
        read_measurement(path)
    check(read_measurement(path, coordinates="deformed"), (x - u)[:, :2], u[:, :2])
    header = f"coor.X [mm];coor.Y [mm];coor.Z [mm];{moves};disp.Out-Of-Plane: W [mm]\n"
    check(read_measurement(write(header + rows(x, u, delimiter=";")), coordinates="reference"), x, u)


def test_dice(field, rows, write, check):
    x, u = field
    header = "***\n*** (DICe)\n***\nSUBSET_ID,COORDINATE_X,COORDINATE_Y,DISPLACEMENT_X,DISPLACEMENT_Y,SIGMA"
    path = write(header + "\n" + rows(ID, x[:, :2], u[:, :2], SIGMA))
    data = read_measurement(path, pixel_size=0.5, coordinates="reference")
    check(data, 0.5 * UP * x[4:, :2], 0.5 * UP * u[4:, :2], dropped=4)
    header += "".join(f",MODEL_{kind}_{axis}" for kind in ("COORDINATES", "DISPLACEMENT") for axis in "XYZ")
    # So small a motion makes it immaterial which positions these are.
    path = write(header + "\n" + rows(ID, x[:, 1:], u[:, 1:], SIGMA, x, (u / 100).round(6)))
    check(read_measurement(path), x[4:], (u / 100).round(6)[4:], dropped=4)


def test_opencorr(field, rows, write, check):
    x, u = field
    zncc = np.where(ID < 4, 0.5, 0.99)
    path = write("x,y,u,v,u0,v0,ZNCC,\n" + rows(x[:, :2], u[:, :2], ID, ID, zncc, end=",\n"))
    check(read_measurement(path, pixel_size=2, flip_y=False), 2 * x[4:, :2], 2 * u[4:, :2], dropped=4)
    assert read_measurement(path, pixel_size=2, min_correlation=0.4).count == 30
    path = write("x,y,u,v,w,r1r2 ZNCC,r1t1 ZNCC,ref_x,ref_y,ref_z\n" + rows(ID, ID, u, ID * 0 + 1, zncc, x))
    check(read_measurement(path), x[4:], u[4:], dropped=4)


def test_davis(field, rows, write, check):
    x, u = (a[:, :2] for a in field)
    text = '#DaVis 8.4.0 2D-vector 12 5 6 "" "pixel" "" "pixel" "displacement" "pixel"\n'
    text += rows(x, u, delimiter="\t")
    path = write(text)
    told = describe_measurement(path)
    assert (told["format"], told["units"], told["points"]) == ("davis", "px", 30)
    np.testing.assert_allclose(told["mean_displacement"], u.mean(axis=0))
    np.testing.assert_allclose(told["extents"]["y"], [x[:, 1].min(), x[:, 1].max()])
    assert "pixel_size" in told["notes"][0]
    with pytest.raises(InputError, match=r"pixel_size.*coordinates"):
        read_measurement(path)
    check(read_measurement(path, pixel_size=1, coordinates="reference"), UP * x, UP * u)
    check(read_measurement(write(text.replace("pixel", "mm")), coordinates="reference"), x, u)
    with pytest.raises(InputError, match="line 2, column 1"):
        describe_measurement(write(text.replace("\n", "\nabout ", 1)))


def test_numpy(field, write, check):
    x, u = field
    table = np.hstack(field)
    for content in (
        saved(np.save, table),
        saved(np.save, np.rec.fromarrays(table.T[::-1], names="uz,uy,ux,z,y,x")),
        saved(np.savez, table),
        saved(np.savez_compressed, points=x, displacements=u, load=2.0),
        saved(np.savez, **dict(zip("xyzuvw", table.T, strict=True))),
    ):
        check(read_measurement(write(content)), x, u)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Sectionlength deltaL\n0,000000  0,000000\n0,127761  0,000000\n", "ARAMIS line section"),
        ("FRAME,COORDINATE_X,COORDINATE_Y,DISPLACEMENT_X,DISPLACEMENT_Y\n1,2,3,4,5\n", "DICe tracking"),
        (("Non un numero reale;0,25;" * 20 + "\n") * 5, "matrix .* MatchID"),
        ("stage,x,y,ux,uy\n1,0,1,2,3\n2,0,1,4,6\n", "mixes load levels"),
        (saved(np.save, np.array([{}, {}])), "more than plain arrays"),
        (saved(np.savez, points=np.array([{}, {}])), "more than plain arrays"),
        (saved(np.savez, points=np.ones((5, 2)), displacements=np.ones((4, 2))), "one shape"),
        (saved(np.save, np.ones((9, 7))), "columns = "),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "binary",
)
def test_what_is_no_field_is_refused_by_name(content, message, write):
    with pytest.raises(InputError, match=message):
        describe_measurement(write(content))
