"""From raw exports to a report: `klshell init`, an edit of a few lines, and `klshell identify`."""

import glob
import json
import re
import shlex
import tomllib
from pathlib import Path

import numpy as np
import pytest

import dolfinx_klshell as kl
from dolfinx_klshell.cli import main
from dolfinx_klshell.io.case import Case

LAB = Path(__file__).parent / "dic/lab_inputs"
X = np.array([[x, y, 0.0] for x in np.linspace(0, 20, 15) for y in np.linspace(0, 30, 21)])


@pytest.fixture(autouse=True)
def in_an_empty_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


def run(line):
    return main([word for given in shlex.split(line) for word in sorted(glob.glob(given)) or [given]])


def fill_in(**values):
    """Replace the marks, which must be just these, and give the case's tables."""
    text = Path("case.toml").read_text()
    assert set(re.findall(r'(?m)^[^#\n]*?(\w+) = "\?"', text)) == values.keys() and len(values) <= 5
    for key, value in values.items():
        text = text.replace(f'{key} = "?"', f"{key} = {value!r}")
    Path("case.toml").write_text(text)
    return tomllib.loads(text)


def frames(u, header="x,y,z,ux,uy,uz", x=X):
    for k in range(3):
        np.savetxt(f"f{k}.csv", np.hstack([x, k * u]), "%.8g", ",", header=header, comments="")


def test_the_tutorial():
    page = (Path(__file__).parents[2] / "docs/tutorial.md").read_text("utf-8")
    script, case = (re.search(f"```{kind}\n(.*?)```", page, re.DOTALL)[1] for kind in ("python", "toml"))
    exec(script, {})
    first, *others = re.findall(r"^\$ klshell (.*)", page, re.MULTILINE)
    assert run(first) == 0
    assert fill_in(T=1.0, frame_rate=0.5) == tomllib.loads(case)
    assert [run(line) for line in others] == [0, 0]
    table, summary = (
        np.genfromtxt("results/material.csv", delimiter=",", names=True),
        kl.read_results("results").summary,
    )
    assert table["mu"] == pytest.approx(np.interp(table["x"], [25, 35, 45], [0.4, 0.6, 0.4]), rel=0.03)
    assert summary["parameters"]["nu"]["mean"] == pytest.approx(0.45, abs=0.005)
    assert summary["warnings"] == []
    assert "from kN to N" in Path("results/report.html").read_text("utf-8")
    assert Path("edges-loads.png").read_bytes().startswith(b"\x89PNG")


def test_one_camera_in_pixels_with_the_log_of_its_software():
    """A sheet of mu = 0.5 and nu = 0.5, 10 mm wide and 2 mm thick, pulled along y."""
    log = "File;Force [N]\n"
    for k, stretch in enumerate((1, 1.1, 1.2)):
        rows = np.hstack([X[:, :2], X[:, :2] * [stretch**-0.5 - 1, stretch - 1]]) + np.array([300, 200, 0, 0])
        header = "x [pixel];y [pixel];x-displacement [pixel];y-displacement [pixel]"
        np.savetxt(f"B{k:05}.csv", rows, "%.8g", ";", header=header, comments="")
        log += f"C:\\data\\B{k:05}.tif;{0.5 * 20 * (stretch - stretch**-2)}\n"
    Path("camera.csv").write_text(log)
    Path("B00000.tif").write_bytes(b"II*\0" + bytes(99))
    assert run("init . --pixel-size 0.5 --units mm") == 0
    assert run("identify case.toml") == 2
    assert fill_in(T=2.0)["measurement"][0]["force_on"] == "v1_y"
    text = Path("case.toml").read_text()
    Path("case.toml").write_text(text.replace('nu = { field = "constant" }', "nu = 0.5"))
    assert run("identify case.toml --out out") == 0
    found = kl.read_results("out").summary["parameters"]["mu"]
    assert (found["min"], found["max"]) == pytest.approx((0.5, 0.5), rel=2e-3)
    assert run("init .") == 2  # the edited case stays


@pytest.mark.parametrize(
    ("strain", "force", "place"), [(0.1, 5, "u1_x"), (-0.1, 5, "-u1_x"), (-0.1, -5, "u1_x")]
)
def test_the_force_acts_as_the_specimen_strains(strain, force, place):
    frames(X * [strain, -0.3 * strain, 0])
    Path("log.csv").write_text(f"Time,Force\n0,0\n1,{force}\n2,{2 * force}\n")
    assert run("init *.csv") == 0
    assert fill_in(T=1.0)["measurement"][0]["force_on"] == place


def test_a_plate_with_a_hole():
    x = np.array([[a, b, 0.0] for a in range(41) for b in range(21) if np.hypot(a - 20, b - 10) > 4])
    frames(x * [0.1, -0.03, 0], x=x)
    Path("log.csv").write_text("Time,Force\n0,0\n1,4\n2,8\n")
    assert run("init *.csv") == 0
    assert fill_in(T=1.0)["measurement"][0]["force_on"] == "end_x"
    case = Case(Path("case.toml"))
    assert case.surface.area == pytest.approx(800 - 16 * np.pi, rel=0.01)
    assert case.measurements(0)[1].reactions == {"end": {"x": 8}}


def test_an_inflated_sheet():
    frames(np.outer(-X[:, 0] * (20 - X[:, 0]) * X[:, 1] * (30 - X[:, 1]) / 1e4, [0, 0, 1]))
    Path("log.csv").write_text("Image,Pressure [kPa]\n0,0\n1,6\n2,12\n")
    assert run("init *.csv --units mm") == 0
    case = fill_in(T=1.0)
    assert (case["load"], case["support"][0]["edges"]) == ([{"type": "pressure", "value": -0.012}], "all")
    assert [data.load_factor for data in Case(Path("case.toml")).measurements(0)] == pytest.approx([0.5, 1])


@pytest.mark.parametrize(("files", "marks"), [("f2.csv", {"x": 8.0}), ("f*.csv", {"loads": [0, 4.0, 8.0]})])
def test_without_a_log(files, marks):
    frames(X * [1e-3, -3e-4, 0])
    assert run(f"init {files}") == 0
    assert fill_in(T=1.0, **marks)["material"]["law"] == "koiter"
    assert Case(Path("case.toml")).measurements(0)[-1].reactions == {"u1": {"x": 8}}


def test_inspecting_series_and_logs(capsys):
    def described(words):
        assert run(f"inspect --json {words}") == 0
        return json.loads(capsys.readouterr().out)

    for words in ("Image.csv", f"Image_*.csv {LAB}/series/davis_device.csv"):
        told = described(f"{LAB}/series/{words} --draw curve.png")
        assert [(frame["frame"], frame["load"]) for frame in told["frames"]] == [(1, 250), (2, 500)]
    assert Path("curve.png").stat().st_size > 5000
    assert described(f"{LAB}/series/Image_*.csv")["frames_found"] == 3
    assert described(f"{LAB}/series/davis_device.csv")["extents"] == {"load": [0, 0.5], "time": [0, 1]}
    assert described(f"{LAB}/points.vtu")["mean_displacement"] == pytest.approx([2, -0.45, 0.5])
    assert run(f"inspect {LAB}/vic_average_history.csv") == 2
