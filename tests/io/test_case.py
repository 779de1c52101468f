import shutil
import time
import tomllib

import numpy as np
import pytest

import dolfinx_klshell as kl
from dolfinx_klshell.io.cad import write_surface
from dolfinx_klshell.io.case import Case
from dolfinx_klshell.io.case.lines import key_lines

RECTANGLE = "rectangle = { x = [0.0, 2.0], y = 1.0 }"
UNKNOWN = "E = { initial = 50.0, bounds = [10.0, 1000.0] }"
FILE = 'file = "level.csv"'
LOAD = '[[load]]\ntype = "traction"\nedges = ["u1"]\nvalue = [1.155, 0.0, 0.0]\n'


def identified(sheet, rel=1e-4, **options):
    assert sheet.run(**options) == 0, sheet.printed.err
    summary = kl.read_results(sheet.out).summary
    E, nu = summary["parameters"]["E"], summary["parameters"]["nu"]
    assert (E["min"], E["max"], nu["mean"]) == pytest.approx((100, 100, 0.3), rel=rel)
    return summary


def solved(sheet):
    assert sheet.run("solve") == 0, sheet.printed.err
    return kl.read_results(sheet.out).summary


def test_the_closed_form_with_its_probes_and_reactions(sheet):
    [level] = identified(sheet)["levels"]
    assert level["probes"][0] == pytest.approx([2, 1, 0] * sheet.strains, abs=1e-6)
    assert level["reactions"][0] == pytest.approx({"edge": "u0", "x": -1.155, "y": 0, "z": 0}, abs=1e-6)


@pytest.mark.parametrize(
    ("encoding", "end"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-16-be", "\r"), ("cp1252", "\n")]
)
def test_encodings_and_line_ends(sheet, encoding, end):
    shutil.move(sheet.folder / "level.csv", sheet.folder / "Maß.csv")
    sheet.text = sheet.edit("level.csv", "Maß.csv").text.replace("\n", end)
    identified(sheet, encoding=encoding)
    assert sheet.edit("T = 0.1", "t = 0.1").run(encoding=encoding) == 2
    assert "line 12" in sheet.printed.err


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("format = 1", "format = 2\nfuture = 1", 1, "Update"),
        ("[geometry]", "[geometri]", 3, "Did you mean 'geometry'"),
        ("elements = [4, 2]", "elemnts = [4, 2]", 5, "Did you mean 'elements'"),
        ("elements = [4, 2]", "elements = [4, 0]", 5, "positive"),
        ("elements = [4, 2]", 'elements = "4"', 5, "a whole number"),
        ("elements = [4, 2]", "elements = [4000, 4000000]", 5, "too large"),
        ("elements = [4, 2]", "", 3, "elements = "),
        ("elements = [4, 2]", "elements = 2\ndegree = 99", 6, "degree"),
        ("elements = [4, 2]", "elements = 2\nunits = 'mm'", 6, "only to a geometry file"),
        ("y = 1.0", "z = 1.0", 4, "no key 'z'"),
        ("y = 1.0", "y = -1.0", 4, "positive"),
        (RECTANGLE, "", 3, "exactly one of"),
        (RECTANGLE, 'file = "none.igs"', 4, "no such file"),
        ('"koiter"', '"koitre"', 8, "Did you mean 'koiter'"),
        ('"koiter"', "koiter", 8, "text in quotes"),
        ('"koiter"', "“koiter”", 8, "straight quotes"),
        ("elements = [2, 1]", "", 10, "needs a mesh"),
        ("elements = [2, 1]", "elements = 100000", 9, "at most"),
        ("initial = 50.0", "initial = 5.0", 10, "outside its bounds"),
        ("initial = 50.0", "inital = 50.0", 10, "Did you mean 'initial'"),
        ("initial = 50.0", "initial = true", 10, "finite number"),
        ("[10.0, 1000.0]", "[1000.0, 10.0]", 10, "lower first"),
        ("[10.0, 1000.0]", "[10.0, inf]", 10, "two finite numbers"),
        ("[10.0, 1000.0]", '[10.0, 1000.0], penalty = "l1"', 10, "total-variation"),
        ("[0.0, 0.5]", "[0.0, 5]", 11, "nu"),
        ("T = 0.1", "T = -0.1", 12, "T"),
        ("T = 0.1", "T = nan", 12, "finite"),
        ("T = 0.1", "T = 0,1", 12, "0.5"),
        ("T = 0.1", "", 8, "needs a value for T"),
        ("T = 0.1", 'T = { file = "level.csv" }', 12, "no column T"),
        ('"symmetry"', '"symmetric"', 15, "'symmetry'"),
        ('edges = ["u0"]', 'edges = ["left"]', 16, "Choose from"),
        ('normal = "x"', "", 14, "'normal'"),
        ('normal = "x"', 'normal = "x"\ncomponents = "x"', 18, "no key 'components'"),
        ("point = [0.0, 0.0]", "point = [0.0, 2.0]", 21, "between 0 and 1"),
        ("point = [0.0, 0.0]", "point = [0.0, 0.0]\npatch = 1", 22, "no patch 1"),
        ('components = "y"', 'components = "v"', 22, "xyz"),
        ("[[load]]", "[load]", 29, "[[load]]"),
        ("[1.155, 0.0, 0.0]", "[1.155, 0.0]", 32, "three"),
        (FILE, "", 34, "file or series"),
        (FILE, FILE + "\nunits = 'yard'", 36, "mm"),
        (FILE, FILE + "\nloads = [1]", 36, "series"),
        (FILE, FILE + "\nalign = 3", 36, "true or a table"),
        (FILE, FILE + "\nreactions = [{ edge = 'top', x = 1 }]", 36, "no edge 'top'"),
        (FILE, FILE + "\nreactions = [{ edge = 'u1', x = 1 }]", 34, "no rigid"),
        ("[[1.0, 1.0]]", "[\n[1.0, 1.0],\n[1.0, 3.0],\n]", 40, "between 0 and 1"),
        ("probes", "step = 0.1\nprobes", 38, "path = true"),
        ('"none"', "-1", 41, '"auto"'),
        ('"none"', "{ G = 1.0 }", 41, "'E'"),
        ('"none"', '"none"\ntolerance = 2', 42, "less than 1"),
    ],
)
def test_a_bad_value_names_its_line_and_the_remedy(sheet, old, new, line, words):
    assert sheet.edit(old, new).run() == 2
    [message] = sheet.printed.err.splitlines()
    assert f"case.toml, line {line}: " in message
    assert words in message
    assert not sheet.out.exists()


def test_a_mesh_beyond_the_memory_is_refused_at_once(sheet, monkeypatch):
    monkeypatch.setattr("os.sysconf", lambda name: 2**16)
    began = time.process_time()
    assert sheet.edit("[4, 2]", "[4000, 4000]").run() == 2
    assert "too large" in sheet.printed.err
    assert time.process_time() - began < 1


def test_lines_of_keys():
    text = "\n".join(
        [
            'a = """x = [',
            '# ]"""  # [b]',
            "[[e]]",
            "[[e.m]]",
            "[[e]]",
            "[[ e.m ]]",
            "\"q.r\".'s' = [ # {",
            "  { k = ']' }, [],",
            "  2 ]",
            "z = {}",
        ]
    )
    assert tomllib.loads(text)
    lines, table = key_lines(text), ("e", 1, "m", 0)
    assert (lines[table], lines[*table, "z"]) == (6, 10)
    assert (lines[*table, "q.r", "s", 0, "k"], lines[*table, "q.r", "s", 2]) == (8, 9)
    assert ("b",) not in lines


@pytest.mark.parametrize(
    ("shape", "area"),
    [
        ("cylinder_panel = { radius = 2, length = 3, angles = 90 }", 3 * np.pi),
        ("tube = { radius = 1, length = [1, 2] }", 2 * np.pi),
        ("annular_sector = { radii = [1, 2], angles = 180 }", 1.5 * np.pi),
        ("sphere_segment = { radius = 1, polar = 90, azimuth = 90 }", np.pi / 2),
        ("sphere = { radius = 1 }", 4 * np.pi),
        ("disc = { radius = [2, 1] }", 2 * np.pi),
        ("plate_with_hole = { x = 4, y = 4, center = [2, 2], radius = 1 }", 16 - np.pi),
    ],
)
def test_ready_shapes(tmp_path, shape, area):
    (tmp_path / "case.toml").write_text(
        f"geometry = {{ {shape}, elements = 2 }}\nmaterial = {{ law = 'koiter', E = 1, T = 0.1, nu = 0 }}\n"
        "support = [{ type = 'elastic', surface = true, stiffness = 1 }]"
    )
    assert Case(tmp_path / "case.toml").describe()["area"] == pytest.approx(area, rel=1e-5)


def test_a_file_of_two_patches_with_knots_and_a_probe_on_the_second(sheet):
    halves = [kl.rectangle(x, 1).patches[0] for x in [(0, 1), (1, 2), (5, 6)]]
    write_surface(sheet.folder / "halves.json", kl.Surface(halves))
    sheet.edit(RECTANGLE, 'file = "halves.json"\npatches = [0, 1]')
    sheet.edit("elements = [4, 2]", "knots = { u = [0.3], v = [0.6] }")
    sheet.edit('"u0"', '"0:u0"').edit('"u1"', '"1:u1"').edit("[1.0, 1.0]", "{ point = [1, 1], patch = 1 }")
    assert identified(sheet)["levels"][0]["probes"][0][0] == pytest.approx(0.2)
    table = np.genfromtxt(sheet.out / "material.csv", delimiter=",", names=True)
    assert table["x"] == pytest.approx(table["u"] + table["patch"])
    assert kl.read_results(sheet.out).parameters["E"].x.array == pytest.approx(100, rel=1e-4)


def test_a_series_in_another_frame(sheet):
    turn, shift = np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1]]), np.array([5, 6, 7])
    sheet.save("stage_1.csv", sheet.points @ turn.T + shift, (sheet.points * sheet.strains) @ turn.T)
    marks = "measured = [[5, 6, 7], [5, 8, 7], [4, 6, 7]], surface = [[0, 0, 0], [2, 0, 0], [0, 1, 0]]"
    sheet.edit(FILE, f'series = "stage_*.csv"\nloads = [1]\nalign = {{ landmarks = {{ {marks} }} }}')
    summary = identified(sheet)
    assert "turned by 90°" in summary["notes"][0]
    assert summary["inputs"][-1]["file"].endswith("stage_1.csv")


def test_stages_are_found_beside_the_case(sheet):
    ids = np.arange(len(sheet.points))
    for name, x in ("before.csv", sheet.points), ("after.csv", sheet.points * (1 + sheet.strains)):
        np.savetxt(sheet.folder / name, np.c_[ids, x], delimiter=",", header="id,x,y,z", comments="")
    identified(sheet.edit(FILE, 'file = "after.csv"\nreference = "before.csv"'))


def test_two_experiments_share_the_material_and_some_supports(sheet):
    sheet.save("pulled.csv", sheet.points, sheet.points * sheet.strains)
    first = "[[experiment]]\n" + LOAD.replace("[[load", "[[experiment.load")
    second = (
        '[[experiment]]\nsupport = [{ type = "measured", edges = "u1", components = "x" }]\n'
        'measurement = [{ file = "pulled.csv", reactions = [{ edge = "u1", x = 1.155 }] }]\n'
    )
    sheet.edit(LOAD, second + first).edit("[[measurement]]", "[[experiment.measurement]]")
    assert [level["experiment"] for level in identified(sheet)["levels"]] == [0, 1]
    assert [level["experiment"] for level in solved(sheet)["levels"]] == [0, 1]


def test_the_stiffness_of_a_support_is_identified(sheet):
    sheet.save("level.csv", sheet.points, sheet.points * sheet.strains + [1.155 / 20, 0, 0])
    spring = 'components = "x"\nstiffness = { initial = 5, bounds = [1, 99], field = "constant" }'
    sheet.edit('"symmetry"', '"elastic"').edit('normal = "x"', spring)
    assert identified(sheet)["parameters"]["stiffness"]["mean"] == pytest.approx(20, rel=1e-4)


def test_a_result_serves_as_known_initial_and_prior(sheet):
    identified(sheet)
    shutil.copy(sheet.out / "material.csv", sheet.folder)
    stored = '{ file = "material.csv" }'
    sheet.edit("initial = 50.0", f"prior = {stored}, penalty = 'prior', initial = {stored}")
    sheet.edit("initial = 0.1", f"initial = {stored}").edit('"none"', "{ E = 1.0 }")
    assert identified(sheet)["iterations"] <= 1
    sheet.edit("E = {", f"E = {stored}\n# {{")
    assert solved(sheet)["levels"][0]["probes"][0][0] == pytest.approx(0.2, rel=1e-4)


def test_a_prestretched_sheet_pulls_at_its_supports(tmp_path):
    (tmp_path / "case.toml").write_text(
        "geometry = { rectangle = { x = 1, y = 1 }, elements = 2 }\nsolve.load_factors = [0]\n"
        "material = { law = 'neo-hooke-canham', mu = 1, c = 0.001, prestretch = 1.2 }\n"
        "support = [{ type = 'pinned', edges = ['u0', 'u1'], components = 'xz' },\n"
        "  { type = 'pinned', edges = ['v0', 'v1'], components = 'yz' }]"
    )
    [[state]] = Case(tmp_path / "case.toml").solve().solutions
    assert state.reactions["u1"][0] == pytest.approx(1 - 1.2**-6)
