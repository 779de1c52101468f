"""Seams, patches of any orientation, kinks and branches behave as one shell."""

from itertools import pairwise

import numpy as np
import pytest

import dolfinx_klshell as kl

STRIP = kl.Koiter(E=1.2e6, T=0.1, nu=0.0)  # EI = 100 per width


def turned(patch, swap=False, flip_u=False, flip_v=False):
    """The same patch with its parameters exchanged or reversed. Its knots must be symmetric."""
    index = slice(None, None, -1 if flip_u else 1), slice(None, None, -1 if flip_v else 1)
    points, weights = patch.points[index], patch.weights[index]
    if swap:
        return kl.Patch(patch.knots[::-1], points.swapaxes(0, 1), weights.T)
    return kl.Patch(patch.knots, points, weights)


def strips(*corners):
    """Patches of width 1 between points (x, z)."""
    knots = [0, 0, 1, 1]
    return [
        kl.Patch((knots, knots), [[[x, y, z] for y in (0, 1)] for x, z in ends]) for ends in pairwise(corners)
    ]


def displacement_at(solution, x):
    return solution.displacement(solution.space.surface.project([x])[0][0])


def test_the_pinched_cylinder_as_one_closed_surface(shell):
    near = 0.5 * np.linspace(0, 1, 15)[1:-1] ** 2  # crowded toward the forces
    around, along = np.r_[near, 1 - near], np.r_[0.5 - near, 0.5, 0.5 + near]
    surface = kl.tube(300, 600).refined(degree=3, knots=[np.r_[around / 2, 0.5 + around / 2], along])
    supports = [kl.Pinned("all", components="xy"), kl.Pinned(point=(0.25, 0), components="z")]
    loads = [kl.PointForce((0, 0.5), (-1, 0, 0)), kl.PointForce((0.5, 0.5), (1, 0, 0))]
    solution = shell(surface, kl.Koiter(E=3e6, T=3.0, nu=0.3), supports, loads).solve()
    assert solution.displacement([[0, 0.5], [0.5, 0.5]])[:, 0] == pytest.approx(
        [-1.8248e-5, 1.8248e-5], rel=0.01
    )


@pytest.mark.parallel
def test_the_roof_in_four_patches_of_mixed_orientation(shell):
    a, b, c, d = (
        kl.cylinder_panel(25, z, t).patches[0] for z in [(0, 25), (25, 50)] for t in [(-40, 0), (0, 40)]
    )
    patches = [a, turned(b, swap=True), turned(c, flip_u=True), turned(d, swap=True, flip_u=True)]
    ends = ["0:v0", "1:u0", "2:v1", "3:u1"]
    supports = [kl.Pinned(ends, components="xy"), kl.Pinned(point=(1, 1), components="z")]
    law, weight = kl.Koiter(E=4.32e8, T=0.25, nu=0.0), kl.SurfaceLoad((-90e-6, 0, 0))
    solution = shell(kl.Surface(patches).refined(6, 3), law, supports, [weight]).solve()
    for angle in np.radians([-40, 40]):
        sag = -1e6 * displacement_at(solution, [25 * np.cos(angle), 25 * np.sin(angle), 25])[0]
        assert sag == pytest.approx(0.3005925, rel=0.002)


@pytest.mark.parametrize(
    ("flip", "end"), [({}, "1:u1"), ({"flip_u": True}, "1:u0"), ({"flip_v": True}, "1:u1")]
)
def test_a_strip_of_two_patches_rolls_up(shell, flip, end):
    first, second = strips((0, 0), (6, 0), (12, 0))
    surface = kl.Surface([first, turned(second, **flip)]).refined((24, 1), 3)
    strip = shell(surface, STRIP, [kl.Clamped("0:u0")], [kl.Moment(end, 50 * np.pi / 3)])
    assert displacement_at(strip.solve(0.5), [12, 0.5, 0]) == pytest.approx([-12, 0, 24 / np.pi], abs=0.01)
    assert displacement_at(strip.solve(1.0), [12, 0.5, 0]) == pytest.approx([-12, 0, 0], abs=0.01)


@pytest.mark.parametrize("kink", [90, -90, 30, 160])
def test_a_kink_keeps_its_angle_under_large_rotation(shell, kink):
    # In the complex plane x + iz, each leg becomes a quarter circle.
    leg = 6 * np.exp(1j * np.radians(kink))
    end = 6 + leg
    surface = kl.Surface(strips((0, 0), (6, 0), (end.real, end.imag))).refined((12, 1), 3)
    solution = shell(surface, STRIP, [kl.Clamped("0:u0")], [kl.Moment("1:u1", 100 * np.pi / 12)]).solve()
    move = (6 + 1j * leg) * (1 + 1j) / (np.pi / 2) - end
    assert solution.displacement([3, 0.5]) == pytest.approx([move.real, 0, move.imag], abs=0.01)


@pytest.mark.parallel
def test_a_t_joint_shares_a_moment_as_a_frame_does(shell):
    surface = kl.Surface(strips((-4, 0), (0, 0), (4, 0)) + strips((0, 0), (0, 3))).refined((2, 1), 3)
    frame = shell(surface, STRIP, [kl.Clamped(["0:u0", "1:u1"])], [kl.Traction("2:u1", (1e-6, 0, 0))])
    rotation = 3 / (2 * 4 * 100 / 4)
    assert 1e6 * frame.solve().displacement([5, 0.5])[0] == pytest.approx(3 * rotation + 3**3 / 300, rel=1e-3)
