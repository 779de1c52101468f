"""Files that a release has written must open in every later one."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import dolfinx_klshell as kl
from dolfinx_klshell.cli import main

FORMAT_1 = Path(__file__).with_name("format1")


def modulus(folder):
    return np.genfromtxt(folder / "material.csv", delimiter=",", names=True)["E"]


def test_results_of_format_1_open():
    results = kl.read_results(FORMAT_1 / "results")
    assert np.sort(results.parameters["E"].x.array) == pytest.approx([100, 100, 120, 120], rel=0.02)
    measured = np.loadtxt(FORMAT_1 / "level.csv", delimiter=",", skiprows=1)
    assert results.displacement(0).x.array.max() == pytest.approx(measured[:, 5].max(), rel=0.01)


def test_a_case_and_a_checkpoint_of_format_1_resume(tmp_path, capsys):
    shutil.copy(FORMAT_1 / "results/klshell-checkpoint.json", tmp_path)
    assert main(["identify", str(FORMAT_1 / "case.toml"), "--out", str(tmp_path), "--resume"]) == 0
    assert "Resuming" in capsys.readouterr().out
    assert modulus(tmp_path) == pytest.approx(modulus(FORMAT_1 / "results"), rel=1e-3)
