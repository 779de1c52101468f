"""Frames and their loads. The machine pulls 0.5 mm/s against 3 N/mm, and the camera takes 2 frames/s."""

import io

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.io.case import Case
from dolfinx_klshell.io.dic import export, read_series

parallel = pytest.mark.parallel

X = np.array([[x, y] for x in (10, 20, 30, 40) for y in (0, 5, 10)], float)
NUMBERS = np.array([1, 3, 5, 9, 13])
SECONDS = (NUMBERS - 1) / 2
FORCES = 1.5 * SECONDS[1:]
TIME = np.arange(0, 8, 0.35)


@pytest.fixture
def frames(rows, write, folder):
    for number, seconds in zip(NUMBERS, SECONDS, strict=True):
        write("x,y,ux,uy\n" + rows(X, X * [1, -0.4] * 0.5 * seconds / 50), f"run2_{number:04}_0.tif.csv")
    return folder / "run2_*.csv"


def table(*columns, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def clock(seconds):
    return [
        f"20.12.2026 {(23 + (s > 59.99)) % 24:02}:{(59 + int(s // 60)) % 60:02}:{s % 60:06.3f}"
        for s in seconds
    ]


def forces(series):
    return [data.reactions["u1"]["x"] for data in series]


BODY = table(TIME, TIME / 2, 1.5 * TIME)
MTS = "Data Acquisition\t\tTime:\t{}\tSec\nTime\tAxial Displacement\tAxial Force\nSec\tmm\tN\n"
LOGS = {
    "plain": "Time,Displacement,Force\n(s),(mm),(N)\n" + BODY,
    "results above": "Results Table 1\n,Max Force,Modulus,Area\n,(N),(MPa),(mm^2)\n1,9,8,7\n2,9,8,7\n\n"
    "Time,Extension,Load\n(s),(mm),(N)\n" + BODY,
    "German, in kN and ms": "Prüfer;A\nKraftaufnehmer;5 kN\nPrüfzeit;Standardweg;Standardkraft\nms;mm;kN\n"
    + table(1000 * TIME, TIME / 2, 0.0015 * TIME, delimiter=";").replace(".", ","),
    "repeated header": "".join(
        MTS.format(t[-1]) + table(t, t / 2, 1.5 * t, delimiter="\t") + "\n" for t in np.split(TIME, [9])
    ),
    "units in names": "time_s,stroke_in,load_lbf,load_V\n"
    + table(TIME, TIME / 50.8, 1.5 * TIME / 4.4482216152605, TIME),
    "times of day": "Date and time,Position [mm],Ch 1 [N]\n"
    + table(clock(57 + TIME), 80 + TIME / 2, 1.5 * TIME),
}


@parallel
@pytest.mark.parametrize("name", LOGS)
def test_a_log_in_time(name, frames, write):
    log = write(LOGS[name], "log.csv")
    series = read_series(frames, log, frame_rate=2, force_on="u1_x")
    assert forces(series) == pytest.approx(FORCES)
    assert [data.load_factor for data in series] == pytest.approx(FORCES / FORCES[-1])
    assert not series[0].source["warnings"]
    assert forces(read_series(frames, log, grip_distance=50, units="mm", force_on="u1_x")) == pytest.approx(
        FORCES
    )
    with pytest.raises(InputError, match="set `frame_rate`"):
        read_series(frames, log, full_load=9)


@parallel
def test_a_workbook(frames, write):
    from openpyxl import Workbook

    book, buffer = Workbook(), io.BytesIO()
    book.active.append(["Specimen", 3])
    sheet = book.create_sheet()
    for row in [["Time (s)", "Force (kN)"], *np.column_stack([TIME, 0.0015 * TIME]).tolist()]:
        sheet.append(row)
    book.save(buffer)
    series = read_series(frames, write(buffer.getvalue(), "log.xlsx"), frame_rate=2, force_on="-u1_x")
    assert forces(series) == pytest.approx(-FORCES)


@parallel
def test_time_stamps_and_travel(frames, write):
    every = np.arange(1, 14)
    images, log = [rf"D:\lab\run2_{n:04}_0.tif" for n in every], write(LOGS["plain"], "log.csv")

    def read(log=log, **keys):
        return forces(read_series(frames, log, force_on="u1_x", **keys))

    camera = write("File,TimeStamp,Travel [um]\n" + table(images, 100 + every / 2, 250 * every), "camera.csv")
    for keys in (
        {"frame_times": camera},
        {"frame_times": SECONDS},
        {"frame_travel": camera},
        {"frame_travel": SECONDS / 2},
    ):
        assert read(**keys) == pytest.approx(FORCES)

    # The camera starts a second after the machine, and both run past midnight.
    camera = write("Image,Time\n" + table(images, clock(57.5 + every / 2)), "camera.csv")
    assert read(write(LOGS["times of day"], "day.csv"), frame_times=camera) == pytest.approx(FORCES + 1.5)
    camera = write("Image,Time\n" + table(images, 0.5 + every / 2), "camera.csv")
    with pytest.raises(InputError, match="start_time = 1 if they share a clock"):
        read(frame_times=camera)
    assert read(frame_times=camera, start_time=1) == pytest.approx(FORCES + 1.5)
    assert read(frame_rate=2, start_time=1, tare=True) == pytest.approx(FORCES)


@parallel
def test_without_the_reference_image(frames, write, folder):
    later, log = sorted(folder.glob(frames.name))[1:], write(LOGS["plain"], "log.csv")
    with pytest.raises(InputError, match="set `reference_frame`"):
        read_series(later, log, frame_rate=2, force_on="u1_x")
    assert forces(read_series(later, log, frame_rate=2, force_on="u1_x", reference_frame=1)) == pytest.approx(
        FORCES
    )
    for column in ([f"img{n}.png" for n in range(14)], range(14)):
        log = write("Image,Force\n" + table(column, 0.75 * (np.arange(14) - 1)), "log.csv")
        assert forces(read_series(later, log, force_on="u1_x", tare=False)) == pytest.approx(FORCES)


@parallel
@pytest.mark.parametrize(("offset", "kept"), [(0.05, False), (2.0, True)])
def test_the_reading_on_the_reference_image_is_reported(offset, kept, frames, write):
    log = write("Time,Force [N]\n" + table(TIME, 1.5 * TIME + offset), "log.csv")
    series = read_series(frames, log, frame_rate=2, force_on="u1_x", full_load=10)
    assert forces(series) == pytest.approx(FORCES + offset * kept)
    assert f"{offset:g} N" in " ".join(series[0].source["warnings" if kept else "notes"])
    assert series[0].source.get("reference_load_factor") == (0.2 if kept else None)


@parallel
def test_a_reference_image_with_noise(frames, write, rows):
    x, noise = np.random.default_rng(0).random((2, 200, 2))
    write("x,y,ux,uy\n" + rows(40 * x, (noise - 0.5) / 100), "run2_0001_0.tif.csv")
    series = read_series(frames, write(LOGS["plain"], "log.csv"), frame_rate=2, force_on="u1_x")
    assert forces(series) == pytest.approx(FORCES)


@parallel
def test_a_reference_image_that_was_not_exported(frames, write):
    text = "File,Force [N]\nrun2-cal-0001_0.tif,0\nrun2_0000_0.tif,70\nrun2_0003_0.tif,100\n"
    (data,) = read_series(write(text, "log.csv"), full_load=100)
    assert (data.load_factor, data.source["reference_load_factor"]) == (1, 0.7)
    (data,) = read_series(write("file,load\nlost.csv,0\nrun2_0003_0.tif.csv,5\n", "log.csv"), full_load=10)
    assert data.load_factor == 0.5


@parallel
def test_frames_beyond_the_log(frames, write):
    series = read_series(frames, write(LOGS["plain"], "log.csv"), frame_rate=1, force_on="u1_x")
    assert forces(series) == pytest.approx(2 * FORCES[:2])
    assert "2 of 5 frames lie beyond" in series[0].source["warnings"][0]


@parallel
@pytest.mark.parametrize(
    ("header", "options", "factor", "force"),
    [
        ("load [kN],u1_x [kN]", {"full_load": 2000}, 1, 2000),
        ("load [kN],u1_x [kN]", {"full_load": 2}, 1, 2),
        ("load [kN],u1_x [N]", {"full_load": 4, "force_units": "kN"}, 0.5, 0.002),
        ("load_factor,u1_x [kN]", {"force_units": "N"}, 2, 2000),
        ("Pressure [kPa],u1_x", {"full_load": 0.004, "units": "mm"}, 0.5, 2),
        ("Pressure [kPa],u1_x", {"full_load": 4}, 0.5, 2),
    ],
)
def test_units(header, options, factor, force, frames, write):
    (data,) = read_series(write(f"file,{header}\nrun2_0003_0.tif.csv,2,2\n", "log.csv"), **options)
    assert (data.load_factor, *forces([data])) == pytest.approx((factor, force))


@parallel
@pytest.mark.parametrize(
    ("header", "options", "message", "remedy"),
    [
        ("Force 1 [N],Force 2 [N]", {}, "log_columns", {"log_columns": {"load": "Force 1"}}),
        ("Dev1/ai0,Dev1/ai1", {}, "log_columns", {"log_columns": {"load": 2}}),
        ("Force [lbf],Temperature", {"full_load": 2}, "force_units", {"force_units": "lbf"}),
    ],
)
def test_following_the_hint(header, options, message, remedy, frames, write):
    log, options = write(f"file,{header}\nrun2_0003_0.tif,2,5\n", "log.csv"), {"full_load": 2} | options
    with pytest.raises(InputError, match=message):
        read_series(log, **options)
    assert read_series(log, **options | remedy)[0].load_factor == 1


@parallel
def test_picking_opens_only_what_it_needs(frames, write, monkeypatch, comm):
    log, opened, parser_of = write(LOGS["plain"], "log.csv"), [], export.parser_of
    monkeypatch.setattr(export, "parser_of", lambda path: opened.append(path) or parser_of(path))
    for keys in ({"frames": [13, 5]}, {"at_loads": [3.2, 8.8]}, {"frame_count": 2}):
        opened.clear()
        series = read_series(frames, log, frame_rate=2, force_on="u1_x", **keys)
        assert [data.source["frame"] for data in series] == [5, 13]
        assert [path.name[5:9] for path in comm.bcast(opened)] == ["0001", "0005", "0013"]
    for keys, message in [
        ({"frames": [4]}, "under load are 3, 5, 9, 13"),
        ({"at_loads": [90]}, "loads reach 9"),
        ({"frames": [5], "frame_count": 1}, "keep one"),
    ]:
        with pytest.raises(InputError, match=message):
            read_series(frames, log, frame_rate=2, force_on="u1_x", **keys)


CASE = """
[geometry]
plate_with_hole = { x = [10, 40], y = 10, center = [25, 5], radius = 1 }
elements = 2
[material]
law = "neo-hooke"
mu = 1.0
T = 1.0
[[support]]
type = "pinned"
edges = ["left", "right"]
[[measurement]]
series = "log.csv"
"""


@parallel
def test_columns_that_look_meant(frames, write):
    write("file,load,Right_x,rigth_y,Fy [N],position_x\nrun2_0003_0.tif.csv,1,2,3,4,5\n", "log.csv")
    (data,) = Case(write(CASE + "full_load = 1\n", "case.toml")).measurements(0)
    assert data.reactions == {"right": {"x": 2}}
    assert "rigth_y is not used" in data.source["warnings"][0]
    assert "'Fy [N]' is not used" in " ".join(data.source["notes"])
    loaded = CASE + 'force_on = "right_x"\n[[load]]\ntype = "pressure"\nvalue = 1.0\n'
    with pytest.raises(InputError, match="set full_load"):
        Case(write(loaded, "case.toml")).measurements(0)


@parallel
def test_the_entries_of_a_case_settle_their_positions_together(rows, write, check):
    header, u = (
        "coor.Image X,coor.Image Y,disp.Horizontal Displacement U,disp.Vertical Displacement V\n",
        X / 10,
    )
    for k in (1, 2):
        write(header + rows(X + k * u, k * u), f"{k}.csv")
    text = CASE.replace('series = "log.csv"', 'file = "1.csv"\n[[measurement]]\nfile = "2.csv"')
    for k, data in enumerate(Case(write(text, "case.toml")).measurements(0), 1):
        check(data, X, k * u)


@parallel
@pytest.mark.parametrize("name", ["Soft_Homo", "Stiff2_Homo", "Stiff2_Hetero", "Stiff4_Hetero"])
def test_printed_sheets(name, shared):
    folder = shared / "data/experiments/printed_sheets" / name
    series = read_series(
        folder / "*Final*.csv", folder / "force_disp.csv", frame_rate=5, force_on="v1_y", pixel_size=1
    )
    expected = np.loadtxt(folder / "loads.csv", delimiter=",", skiprows=1, usecols=2)
    assert [data.reactions["v1"]["y"] for data in series[1::2]] == pytest.approx(expected, abs=5.1e-5)


@settings(
    max_examples=150, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
@given(
    st.sampled_from([*LOGS.values()]),
    st.lists(
        st.tuples(st.floats(0, 1), st.integers(0, 9), st.sampled_from([*'\n,;"-.9: ', "", "nan"])), max_size=3
    ),
    st.sampled_from([{"frame_rate": 2}, {"frame_travel": SECONDS / 2}, {}]),
)
def test_an_edited_log_gives_a_result_or_a_message(frames, write, folder, text, changes, keys):
    for place, length, piece in changes:
        start = int(place**2 * len(text))
        text = text[:start] + piece + text[start + length :]
    try:
        series = read_series(frames, write(text, "log.csv"), force_on="u1_x", **keys)
        assert np.isfinite([data.load_factor for data in series]).all()
    except InputError as error:
        assert str(folder) in str(error)
