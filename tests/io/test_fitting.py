"""What a case file and the command line say about the fit."""

import json
import os
import signal

import numpy as np
import pytest
from PIL import Image

import dolfinx_klshell as kl
from dolfinx_klshell.cli import main
from dolfinx_klshell.inverse.optimization.checkpoint import Checkpoint

E = "E = { initial = 50.0, bounds = [10.0, 1000.0] }"
NU = 'nu = { initial = 0.1, bounds = [0.0, 0.5], field = "constant" }'


def found(sheet, name):
    return kl.read_results(sheet.out).summary["parameters"][name]


@pytest.mark.parametrize("unit", [1.0, 1e9])
def test_start_and_bounds_may_be_left_out(sheet, unit):
    sheet.edit(E, "E = {}").edit(NU, 'nu = { field = "constant" }').edit("1.155", str(1.155 * unit))
    assert sheet.run() == 0
    assert (found(sheet, "E")["mean"], found(sheet, "nu")["mean"]) == pytest.approx(
        (100 * unit, 0.3), rel=1e-4
    )


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("1.155", "-1.155", 29, "opposite loads"),
        ("1.155", "1.155e6", 29, "consistent units"),
        ("1.155", "1.155e-6", 29, "consistent units"),
        ("[2, 1]", "[1500, 1500]", 9, "at most as many elements"),
    ],
)
def test_a_mistake_is_named_before_any_iteration(sheet, old, new, line, words):
    assert sheet.edit(old, new).run() == 2
    assert f"line {line}:" in sheet.printed.err and words in sheet.printed.err
    assert "iteration" not in sheet.printed.out


@pytest.mark.parametrize("regularization", ["none", "auto"])
def test_stated_uncertainties_add_up_in_the_mean(sheet, regularization):
    """E is the traction over T times what the strain gives, so their relative errors add in squares."""
    noise = np.random.default_rng(0).normal(0, 1e-5, sheet.points.shape) * [1, 1, 0]
    sheet.save("level.csv", sheet.points, sheet.points * sheet.strains + noise)
    sheet.edit("T = 0.1", "T = { value = 0.1, std = 0.003 }").edit(
        "0.0, 0.0]\n\n[[m", "0.0, 0.0]\nrelative_std = 0.04\n\n[[m"
    )
    assert sheet.edit('"none"', f'"{regularization}"').run() == 0
    assert found(sheet, "E")["mean"] == pytest.approx(100, rel=0.005)
    assert found(sheet, "E")["mean_std"] == pytest.approx(5.0, rel=0.03)


def test_a_label_image_gives_regions(sheet):
    Image.fromarray(np.array([[0, 255], [0, 255]], np.uint8)).save(sheet.folder / "labels.png")
    sheet.edit(
        E, 'E = { field = "piecewise-constant", regions = { image = "labels.png", x = [0, 2], y = [0, 1] } }'
    )
    assert sheet.run() == 0
    regions = found(sheet, "E")["regions"]
    assert [(item["name"], item["share"]) for item in regions] == [("#000000", 0.5), ("#ffffff", 0.5)]
    assert [item["value"] for item in regions] == pytest.approx([100, 100], rel=1e-4)
    assert sheet.edit("x = [0, 2]", "x = [0, 1]").run() == 2 and "does not cover" in sheet.printed.err


@pytest.mark.parametrize("stop", [None, signal.SIGTERM, signal.SIGINT])
def test_a_run_that_is_stopped_writes_its_best_result_and_resumes(sheet, monkeypatch, stop):
    with monkeypatch.context() as patch:
        if stop is None:
            sheet.edit("[identify]", "[identify]\ntime_limit = 1e-6")
        else:
            save, pending = Checkpoint.save, [stop]
            patch.setattr(
                Checkpoint, "save", lambda *a: (save(*a), pending and os.kill(os.getpid(), pending.pop()))
            )
        assert sheet.run() == 1
    summary = kl.read_results(sheet.out).summary
    assert not summary["converged"] and summary["iterations"] == 1 and "stopped" in summary["warnings"][0]
    assert found(sheet, "E")["mean"] == pytest.approx(100, rel=0.1)
    sheet.text = sheet.text.replace("time_limit = 1e-6", "")
    assert sheet.run("identify", "--resume") == 0
    assert found(sheet, "E")["mean"] == pytest.approx(100, rel=1e-4)


def test_compare_finds_the_law_that_made_the_data(sheet):
    """A neo-Hookean strip with mu = 30 carries mu T (λ − 1/λ²), and narrows by 1/√λ."""
    levels, rng = "", np.random.default_rng(0)
    for stretch in 1.1, 1.3, 1.6:
        exact = sheet.points * [stretch - 1, stretch**-0.5 - 1, 0]
        sheet.save(f"{stretch}.csv", sheet.points, exact + rng.normal(0, 1e-4, exact.shape) * [1, 1, 0])
        levels += (
            f'[[measurement]]\nfile = "{stretch}.csv"\nload_factor = {3 * (stretch - stretch**-2) / 1.155}\n'
        )
    sheet.edit('[[measurement]]\nfile = "level.csv"\n', levels).edit(E, 'E = { field = "constant" }')
    sheet.path.write_text(sheet.text)
    assert main(["compare", str(sheet.path), "neo-hooke", "--out", str(sheet.out)]) == 0
    best, other = json.loads((sheet.out / "comparison.json").read_text())["ranking"]
    assert (best["law"], other["law"]) == ("neo-hooke", "koiter")
    assert best["error"] == pytest.approx(1e-4 * np.sqrt(2) / 0.47, rel=0.15) and other["error"] > 0.05
