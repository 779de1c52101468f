"""Case files with an outline, holes, and names for parts of edges and for regions."""

import json
import shutil
from pathlib import Path

import pytest

from dolfinx_klshell.cli import main

DEMOS = Path(__file__).parents[2] / "demos"
CASE = """format = 1
[geometry]
rectangle = { x = 4, y = 2 }
outer = { polygon = [[0.1, 0.1], [3.9, 0.1], [3.9, 1.9], [2, 1.9], [2, 1], [0.1, 1]] }
holes = [{ center = [3, 1], radius = 0.3, name = "bore" }]
edges.tip = { between = [[0.1, 0.1], [0.1, 1]] }
regions.pad = { center = [1.5, 0.5], radius = 0.2 }
elements = [12, 6]
[material]
law = "koiter"
E = 1e4
T = 0.1
nu = 0.3
[[support]]
type = "clamped"
edges = "bore"
[[support]]
type = "elastic"
edges = "pad"
stiffness = 10.0
[[load]]
type = "traction"
edges = "tip"
value = [0, 0, 1e-3]
"""


def run(folder, command, text):
    (folder / "case.toml").write_text(text)
    return main([command, str(folder / "case.toml"), "--out", str(folder / "out")])


def summary(folder):
    return json.loads((folder / "out/summary.json").read_text())


def test_the_reactions_of_a_curve_and_a_region_balance_the_load(tmp_path):
    assert run(tmp_path, "solve", CASE) == 0
    reactions = summary(tmp_path)["levels"][0]["reactions"]
    assert [reaction["edge"] for reaction in reactions] == ["bore", "pad"]
    assert [sum(each[axis] for each in reactions) for axis in "xyz"] == pytest.approx(
        [0, 0, -0.9e-3], abs=1e-9
    )


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("[3.9, 0.1], [3.9, 1.9]", "[3.9, 1.9], [3.9, 0.1]", 4, "crosses itself at (x, y)"),
        ("center = [3, 1]", "center = [30, 1]", 5, "covers nothing"),
        ("[[0.1, 0.1], [0.1, 1]]", "[[0.1, 0.1], [1, 0.5]]", 6, "away from the edge"),
        ("center = [1.5, 0.5]", "center = [0.5, 1.5]", 7, "covers nothing"),
        ('edges = "bore"', "edges = 'hole1'", 16, "bore"),
    ],
)
def test_errors_name_their_line(tmp_path, capfd, old, new, line, words):
    assert run(tmp_path, "solve", CASE.replace(old, new)) == 2
    message = " ".join(capfd.readouterr().err.split())
    assert f"line {line}:" in message
    assert words in message


def test_a_material_table_may_lack_only_nodes_off_the_surface(tmp_path):
    rows = [f"{u},{v},{1e4 + u}" for u in (0, 0.25, 0.5, 1) for v in (0, 0.5, 0.75, 1)]
    for missing, status in [(3, 0), (0, 2)]:
        (tmp_path / "E.csv").write_text("\n".join(["u,v,E", *rows[:missing], *rows[missing + 1 :]]))
        assert run(tmp_path, "solve", CASE.replace("E = 1e4", 'E = { file = "E.csv" }')) == status


def test_the_real_steel_plate_as_one_patch_and_as_six(shared, tmp_path):
    shutil.copy(shared / "data/experiments/steel_plate_hole/20231116_displacements_raw.csv", tmp_path)
    found = []
    for name in ("steel_plate", "steel_plate_trimmed"):
        assert run(tmp_path, "identify", text := (DEMOS / f"{name}.toml").read_text()) == 0
        found.append(summary(tmp_path)["parameters"]["E"]["mean"])
    assert len(text.splitlines()) < 30
    assert found[1] == pytest.approx(found[0], rel=0.01)
