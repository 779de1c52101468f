"""The demos of docs/applications.md, most on coarse meshes."""

import importlib
import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

DEMOS = Path(__file__).resolve().parents[1] / "demos"
STEEL = "data/experiments/steel_plate_hole/20231116_displacements_raw.csv"


@pytest.fixture
def demo(monkeypatch):
    monkeypatch.syspath_prepend(DEMOS)
    return importlib.import_module


def test_a_wall_is_identified_from_spoiled_clouds_in_any_frame(demo, folder):
    assert demo("point_clouds").main(elements=16, points=50, turned=True, out=folder)[0] < 0.05
    assert (folder / "applications-point-clouds.png").exists()


def test_a_spot_is_found_as_well_across_a_seam(demo):
    assert 1 / 1.2 < demo("tube_seam").main() < 1.2  # a coarser material mesh cannot hold the spot


def test_fibre_angle_and_stiffness_are_found_together(demo):
    degrees, relative = demo("fibres").main(elements=10)
    assert degrees < 3 and relative < 0.05


@pytest.mark.parallel
def test_a_law_in_jax_is_identified(demo):
    pytest.importorskip("jax")
    assert demo("jax_law").main(elements=6) < 0.02


def test_the_real_steel_plate_as_a_script_and_as_a_case_file(demo, shared, folder):
    uniform, field, absorbing = demo("steel_plate").main(shared / STEEL, elements=6).values()
    # A fit of uniform stress to each end gives 208.3 and 230.9 GPa.
    assert uniform.converged and 208.3e3 < uniform.parameters["E"].mean < 230.9e3
    assert any("disagree" in warning for warning in uniform.warnings)
    assert any("No variation of E" in note for note in field.notes)
    assert any("disagree" in warning for warning in field.warnings)
    ends = absorbing.comparisons[0].solution.evaluate([[8.5, 0.5], [10.5, 0.5]])["E"]
    assert ends == pytest.approx([208.3e3, 230.9e3], rel=0.02)

    shutil.copy(shared / STEEL, folder)
    case = shutil.copy(DEMOS / "steel_plate.toml", folder)
    command = [sys.executable, "-m", "dolfinx_klshell", "identify", case, "--out", folder / "out"]
    subprocess.run(command, check=True, timeout=300)
    summary = json.loads((folder / "out/summary.json").read_text())
    assert summary["parameters"]["E"]["mean"] == pytest.approx(uniform.parameters["E"].mean, rel=1e-3)
    assert "disagree" in (folder / "out/report.html").read_text()
