"""A loaded reference, scans and `forecast`, from the command line."""

import json
import re
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest

import dolfinx_klshell as kl
from dolfinx_klshell.cli import main
from dolfinx_klshell.io import demo
from dolfinx_klshell.io.case import Case

BALLOON = """
load = [{ type = "pressure", value = 1.0 }]
support = [
  { type = "symmetry", edges = "u1", normal = "z" },
  { type = "symmetry", edges = "v0", normal = "y" },
  { type = "symmetry", edges = "v1", normal = "x" },
]
solve = { load_factors = [4683.43], probes = [[1.0, 0.0]] }

[geometry]
sphere_segment = { radius = 11, polar = 90, azimuth = 90 }
elements = 5
reference_load_factor = 3345.63

[material]
law = "neo-hooke"
T = 0.1
mu = { initial = 4.225e5, field = "constant" }
"""


@pytest.fixture(autouse=True)
def case(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    Path("case.toml").write_text(BALLOON)


def summary():
    return json.loads(Path("out/summary.json").read_text())


def pressure(mu, radius):
    """The closed form for the balloon that has radius 11 at the reference pressure."""
    stretch = (1 - 3345.63 * 11 / (2 * 0.1 * mu)) ** (-1 / 6)
    return 2 * 0.1 * mu / radius * (1 - (stretch * radius / 11) ** -6)


def test_solve_writes_the_unloaded_surface():
    assert main(["solve", "case.toml", "--out", "out"]) == 0
    assert summary()["levels"][0]["probes"][0][0] == pytest.approx(1.0, rel=2e-3)
    radii = np.linalg.norm(kl.read_surface("out/unloaded.json").evaluate([(0.3, 0.3), (1, 1)]), axis=1)
    assert radii == pytest.approx(10, rel=1e-3)


def test_a_scan_is_identified_without_a_start():
    points = abs(np.random.default_rng(0).normal(size=(150, 3)))
    points *= 12 / np.linalg.norm(points, axis=1, keepdims=True)
    np.savetxt("scan.csv", points, delimiter=",", header="x,y,z", comments="")
    scan = '[[measurement]]\nfile = "scan.csv"\ntracked = false\nload_factor = 4683.43\n'
    Path("case.toml").write_text(BALLOON.replace("initial = 4.225e5, ", "") + scan)
    assert main(["identify", "case.toml", "--out", "out"]) == 0
    assert summary()["parameters"]["mu"]["mean"] == pytest.approx(4.225e5, rel=2e-3)
    assert "along the normal" in Path("out/report.html").read_text("utf-8")


def test_a_reference_load_that_cannot_be_carried_names_its_line(capfd):
    Path("case.toml").write_text(BALLOON.replace("3345.63", "9000.0"))
    assert main(["solve", "case.toml", "--out", "out"]) == 2
    message = capfd.readouterr().err
    assert "cannot carry reference_load_factor = 9000" in message
    assert re.search(r"\b13\b", message)  # the key's line


def test_a_forecast_has_the_error_of_the_closed_form():
    words = "forecast case.toml --out out --noise 0.02 --points 20 --untracked"
    assert main(words.split()) == 0
    by_mu = (pressure(4.2251e5, 12) - pressure(4.2249e5, 12)) / 20
    by_radius = (pressure(4.225e5, 12.001) - pressure(4.225e5, 11.999)) / 0.002
    # The mean radius of 400 points, less that of a reference scan that is as noisy.
    expected = abs(by_radius / by_mu) * 0.02 * np.sqrt(2 / 400)
    assert summary()["parameters"]["mu"]["mean_std"] == pytest.approx(expected, rel=0.1)
    assert "mu_std" in Path("out/material.csv").read_text()


@pytest.mark.parametrize(
    ("option", "words"), [("--points 0", "--points"), ("--reaction u1", "u1:x"), ("--noise 0", "noise")]
)
def test_a_bad_plan_is_refused(option, words, capfd):
    assert main(["forecast", "case.toml", "--out", "out", *option.split()]) == 2
    assert words in capfd.readouterr().err


def test_the_demo_writes_a_case_with_a_loaded_reference(monkeypatch):
    coarse = replace(demo.STUDIES["in-vivo"], elements=(10, 10), points=(30, 30))
    monkeypatch.setitem(demo.STUDIES, "in-vivo", coarse)
    case = Case(demo.write_case("in-vivo", Path("wall"), MPI.COMM_WORLD))
    assert case.problems[0].reference_load_factor == 0.3
    truth = np.loadtxt("wall/truth.csv", delimiter=",", skiprows=1)
    assert case.surface.project(truth[:, :3])[1].mean() < 3e-4
    assert truth[:, 2].max() > 0.085  # the unloaded wall is 0.08 high
