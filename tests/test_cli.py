import json
import re
import sys
from pathlib import Path

import numpy as np
import pytest
from petsc4py import PETSc

import dolfinx_klshell as kl
from dolfinx_klshell.cli import main
from dolfinx_klshell.io.arguments import parse
from dolfinx_klshell.io.arguments.runs import DEMOS
from dolfinx_klshell.io.cad import write_surface
from dolfinx_klshell.io.demo import STUDIES

DOCS = Path(__file__).parents[1] / "docs"

ARCH = """
geometry = { cylinder_panel = { radius = 10, length = 1, angles = [-10, 10] }, elements = [8, 1], degree = 3 }
material = { law = "koiter", E = 1e5, T = 0.05, nu = 0.0 }
support = [{ type = "pinned", edges = ["u0", "u1"] }]
load = [{ type = "surface", value = [-10.0, 0.0, 0.0] }]

[solve]
probes = [[0.5, 0.5]]
"""


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("arch.toml").write_text(ARCH)
    Path("light.toml").write_text(ARCH + "load_factors = [0.01]")


@pytest.mark.parametrize(
    ("line", "options"),
    [
        ("solve arch.toml -snes_monitor -snes_atol -1e-3", {"snes_monitor": None, "snes_atol": "-1e-3"}),
        ("solve -snes_monitor arch.toml --out x", {"snes_monitor": None}),
        ("solve -ksp_type cg --out x -log_view arch.toml", {"ksp_type": "cg", "log_view": None}),
        ("solve -options_file light.toml arch.toml", {"options_file": "light.toml"}),
    ],
)
def test_petsc_options_stand_anywhere(line, options):
    arguments, petsc = parse(line.split())
    assert (arguments.target, petsc) == ("arch.toml", options)


def test_petsc_gets_its_options_and_a_misspelt_one_is_named(capfd):
    assert main(["solve", "light.toml", "-snes_monitor", "-snes_monitr"]) == 0
    out, err = capfd.readouterr()
    assert "SNES Function norm" in out
    assert err == "Warning: PETSc did not use the option -snes_monitr. Check its spelling.\n"
    assert "snes_monitor" not in PETSc.Options()
    assert Path("klshell-solve-light/summary.json").exists()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("", "Name a command"),
        ("slove arch.toml", "solve"),
        ("solve", "needs a file"),
        ("solve arch.toml --resume", "--resume"),
        ("solve .", "is a folder"),
        ("solve light.toml -ksp_type nonsense", "nonsense"),
        ("identify arch.toml", "[[measurement]]"),
        ("demo bendig", "Did you mean 'bending'"),
        ("inspect arch.toml --pixel-size 1", "--pixel-size"),
        ("inspect none.csv", "no such file"),
    ],
)
def test_a_wrong_command_gets_one_message(line, words, capfd):
    assert main(line.split()) == 2
    [message] = capfd.readouterr().err.splitlines()
    assert words in message


def test_help_and_version(capsys):
    assert main(["identify", "--help"]) == main(["--version"]) == 0
    assert re.search(r"--resume.*\ndolfinx 0\.11", capsys.readouterr().out, re.DOTALL)


def test_a_limit_point_stops_load_control_but_not_path_following(capsys):
    assert main(["solve", "arch.toml", "--out", "out"]) == 1
    assert "path = true" in capsys.readouterr().err
    stopped = kl.read_results("out").summary
    assert not stopped["converged"]

    Path("arch.toml").write_text(ARCH + "path = true\nstep = 0.05")
    assert main(["solve", "arch.toml", "--out", "out"]) == 0
    factors = np.array([level["load_factor"] for level in kl.read_results("out").summary["levels"]])
    peak = factors[np.argmax(np.diff(factors) < 0)]
    assert stopped["levels"][-1]["load_factor"] == pytest.approx(peak, rel=0.05)
    assert peak < factors[-1] == 1
    assert "<polyline" in Path("out/curve.svg").read_text()


def test_a_buckled_state_is_flagged_also_in_a_terminal(capsys, monkeypatch):
    Path("strut.toml").write_text(
        "geometry = { rectangle = { x = 10, y = 1 }, elements = [8, 1] }\nsolve.probes = [[1, 0]]\n"
        "material = { law = 'koiter', E = 1e3, T = 0.1, nu = 0 }\n"
        "support = [{ type = 'clamped', edges = 'u0' }]\n"
        "load = [{ type = 'traction', edges = 'u1', value = [-0.01, 0, 0] }]"
    )
    for stream in (sys.stdout, sys.stderr):
        monkeypatch.setattr(stream, "isatty", lambda: True)
    assert main(["solve", "strut.toml"]) == 0
    out, err = capsys.readouterr()
    assert "probe" in out
    assert "unstable" in err


def test_inspect(capsys):
    def described(*words):
        assert main(["inspect", *words]) == 0
        assert capsys.readouterr().out.startswith("kind")
        assert main(["inspect", *words, "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    Path("field.txt").write_text("x,y,a,b\n0,0,1,2\n10,0,3,2\n0,10,nan,0\n")
    field = described(
        "field.txt", "--columns=ux=a,uy=4", "--file-units=px", "--pixel-size=0.5", "--no-flip-y"
    )
    assert (field["points"], field["dropped"], field["mean_displacement"]) == (2, 1, [1, 1])
    write_surface("surface", kl.rectangle(2, 3))
    assert described("surface")["area"] == pytest.approx(6)
    assert described("arch.toml")["degrees"] == [[3, 3]]
    assert main(["inspect", "surface", "--draw", "edges.png"]) == 0
    assert Path("edges.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("name", "limit"), [("bending", 1.5), ("bending-jump", 0.2), ("inflation", 5.0), ("wall", 2.0)]
)
def test_a_demo_finds_its_truth(name, limit, capsys):
    assert main(["demo", name]) == 0
    errors = re.findall(r"against the truth: ([\d.]+) % mean", capsys.readouterr().out)
    assert errors
    assert max(map(float, errors)) < limit


def test_the_default_demo_keeps_an_edited_case(capsys):
    assert main(["demo", "--out", "."]) == 0
    assert float(re.search(r"([\d.]+) % mean", capsys.readouterr().out)[1]) < 2
    measured = Path("level2.csv").read_text()
    assert main(["demo", "--out", ".", "--resume"]) == 0
    assert "Measuring" not in capsys.readouterr().out
    Path("level2.csv").unlink()
    assert main(["demo", "--out", ".", "--resume"]) == 0
    assert Path("level2.csv").read_text() == measured
    edited = Path("case.toml").read_text().replace("[8, 8]", "[4, 4]")
    Path("case.toml").write_text(edited)
    assert main(["demo", "--out", "."]) == 2
    assert "has been edited" in capsys.readouterr().err
    assert Path("case.toml").read_text() == edited


def test_the_documented_case(capsys):
    case = re.search("```toml\n(.*?)```", (DOCS / "case-file.md").read_text("utf-8"), re.DOTALL)[1]
    Path("case.toml").write_text(case)
    Path("level1.csv").write_text("x,y,z,ux,uy,uz\n0.5,0.5,0,0,0,0.1\n")
    assert main(["inspect", "case.toml", "--json"]) == 0
    assert list(json.loads(capsys.readouterr().out)["unknowns"]) == ["E", "nu"]


@pytest.mark.parametrize("words", [["--help"], ["demo", "-h"], ["inspect", "-help"]])
def test_help_imports_nothing_heavy(launcher, words):
    status, out, err = launcher.run(*words, program=("-X", "importtime", "-m", "dolfinx_klshell"))
    assert status == 0
    assert out.startswith("usage: klshell")
    assert "argparse" in err
    assert not re.search("mpi4py|numpy", err)


def test_help_is_printed_once_on_two_ranks(launcher):
    assert launcher.run("--help", ranks=2)[1].count("usage: klshell") == 1


def test_help_names_every_demo():
    assert tuple(STUDIES) == DEMOS


def test_a_law_from_the_users_file(launcher, capfd):
    Path("mine.py").write_text(
        "import dolfinx_klshell as kl\n\n@kl.incompressible_energy(name='rubber')\n"
        "def Rubber(layer, G):\n    return G / 2 * (layer.I1 - 3)\n"
    )
    light = Path("light.toml").read_text().replace("nu = 0.0", "nu = 0.5")
    Path("light.toml").write_text(light)
    Path("own.toml").write_text(
        light.replace('"koiter", E = 1e5', '"rubber", G = 33333').replace(", nu = 0.5", "")
    )
    status, _, err = launcher.run("solve", "own.toml", "--laws", "mine.py", "--out", "own")
    assert status == 0, err
    assert main(["solve", "light.toml", "--out", "koiter"]) == 0
    own, koiter = (kl.read_results(name).summary["levels"][0]["probes"][0][0] for name in ("own", "koiter"))
    assert own == pytest.approx(koiter, rel=1e-2)

    assert main(["solve", "own.toml"]) == 2  # a case alone runs no code
    assert "--laws" in capfd.readouterr().err
    Path("mine.py").write_text("\n1 / 0")
    assert main(["solve", "own.toml", "--laws", "mine.py"]) == 2
    assert "mine.py, line 2: ZeroDivisionError" in capfd.readouterr().err
