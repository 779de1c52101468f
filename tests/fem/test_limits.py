"""Limit points and bifurcations: load control never passes one unnoticed."""

import numpy as np
import pytest
from shell_problems import hinged_roof

import dolfinx_klshell as kl

RUBBER = kl.MooneyRivlin(c1=0.5, c2=0.05, T=0.01)


def stop_of(problem, load_factor):
    with pytest.raises(kl.ConvergenceError, match=r"limit point.*follow_path"):
        problem.solve(load_factor)
    return problem.solution.load_factor


@pytest.mark.parametrize("load_factor", [0.75, 1.0, 3.0, 15.0, 1e4])
@pytest.mark.parametrize(("T", "peak"), [(12.7, 0.7421), (6.35, 0.1953)])
def test_load_control_stops_where_the_roof_snaps(T, peak, load_factor):
    assert stop_of(hinged_roof(T, elements=4).shell, load_factor) == pytest.approx(peak, rel=0.005)


@pytest.mark.parametrize("excess", [1.05, 1.5, 5.0])
def test_load_control_does_not_jump_to_a_balloons_second_rise(shell, excess):
    supports = [kl.Symmetry("v0", "y"), kl.Symmetry("v1", "x"), kl.Symmetry("u1", "z")]
    balloon = shell(kl.sphere_segment(1, 90, 90).refined(3), RUBBER, supports, [kl.Pressure(0.04)])
    stretch = np.linspace(1, 2, 1001)
    peak = ((stretch**-1 - stretch**-7) * (0.5 + 0.05 * stretch**2)).max()
    assert stop_of(balloon, excess * peak) == pytest.approx(peak, rel=0.001)


def test_a_path_goes_on_from_where_load_control_stopped():
    roof = hinged_roof(12.7, elements=3)
    stop_of(roof.shell, 1.0)
    stable = [roof.shell.is_stable() for _ in roof.shell.follow_path(0.9643, step=0.4)]
    assert roof.read(roof.shell.solution) == pytest.approx([28.663], rel=0.01)
    assert stable[-1]
    assert not all(stable)


@pytest.mark.parallel
def test_a_path_that_does_not_arrive_says_so():
    with pytest.raises(kl.ConvergenceError, match="has not reached"):
        list(hinged_roof(12.7, elements=3).shell.follow_path(max_steps=1))


@pytest.mark.parametrize("kind", ["column", pytest.param("plate", marks=pytest.mark.parallel)])
def test_stability_ends_at_the_buckling_load(shell, kind):
    if kind == "column":
        critical, supports = np.pi**2 / 4, [kl.Clamped("u0")]
    else:
        critical = 4 * np.pi**2
        supports = [kl.Pinned("all", components="z"), kl.Pinned("u0", components="xy")]
    law = kl.Koiter(E=12e9, T=1e-3, nu=0.0)  # D = 1
    problem = shell(kl.rectangle(1, 1).refined(4, 3), law, supports, [kl.Traction("u1", (-critical, 0, 0))])
    for load_factor, stable in [(0.995, True), (1.005, False), (-50.0, True)]:
        problem.solve(load_factor)
        assert problem.is_stable() == stable
