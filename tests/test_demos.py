"""The demos of identification that no other test runs."""

import runpy
from pathlib import Path

import beyond_paper
import margin
import numpy as np

DEMOS = Path(__file__).parents[1] / "demos"


def test_the_shortest_demo_checks_itself(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(DEMOS / "identify_field.py"))
    assert (tmp_path / "out/identify_field/report.html").exists()


def test_a_larger_weight_than_the_likeliest_loses_less():
    worst = margin.main(elements=12, draws=3)
    assert np.argmin(worst) > 0


def test_auto_is_near_the_best_weight_in_hindsight(tmp_path):
    case = beyond_paper.sheet(
        "scar", beyond_paper.UNSEEN["scar"], tmp_path, fine=32, elements=12, material=12
    )
    auto, best = beyond_paper.against_best_weight(case, draws=2)
    assert auto <= 1.5 * best
