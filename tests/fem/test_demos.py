"""The published benchmarks and closed forms, through the demos."""

import balloon
import membrane_locking
import pytest
import shell_benchmarks
import ufl_bridge
from shell_problems import LINEAR, NONLINEAR


@pytest.mark.parametrize("name", LINEAR | NONLINEAR)
def test_benchmark(name):
    assert shell_benchmarks.main([name])[name] < (LINEAR | NONLINEAR)[name][-1]


def test_balloons_pass_their_peak(tmp_path):
    assert max(balloon.main(tmp_path).values()) < 0.005
    assert (tmp_path / "verification-balloon.png").exists()


def test_a_higher_degree_relieves_locking():
    ratios = membrane_locking.main((100, 1000), (2, 3), (12,), reference=(24, 3))
    assert ratios["hemisphere", 2, 12][1] < 0.5
    assert ratios["hemisphere", 3, 12] == pytest.approx(1, abs=0.1)


def test_ufl_finds_the_work_of_the_pressure(tmp_path):
    energy, work = ufl_bridge.main(12, tmp_path)
    assert energy == pytest.approx(work, rel=1e-3)
