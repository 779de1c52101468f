"""Identification from a loaded reference and from scans. All data come from shells that start unloaded."""

import functools

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import fem

import dolfinx_klshell as kl
from dolfinx_klshell.io.demo.studies import STUDIES

WALL = STUDIES["wall"]
HELD, PRESSED = [kl.Pinned("all")], [kl.Pressure(1600.0)]


def koiter(E):
    return kl.Koiter(E=E, T=0.012, nu=0.5)


def ramp(x):
    return 2.5e4 * (1 + 0.5 * x[0] + 0.2 * x[1])


def solved(surface, law, supports, loads, factors):
    problem = kl.ShellProblem(kl.ShellSpace(MPI.COMM_SELF, surface), law, supports=supports, loads=loads)
    return [problem.solve(factor) for factor in factors]


@functools.cache
def wall(E=3e4, elements=16):
    """The states at the load factors 0.2, 0.4, 0.7 and 1."""
    return solved(WALL.surface().refined(elements), koiter(E), HELD, PRESSED, (0.2, 0.4, 0.7, 1.0))


def fit(surface, law, start, supports, loads, carried, data, material=None, **options):
    """An experiment on all ranks, and its unknown."""
    space = kl.ShellSpace(MPI.COMM_WORLD, surface)
    if material is None:
        parameter = fem.Constant(space.mesh, start)
    else:
        parameter = fem.Function(kl.material_space(space, material))
        parameter.x.array[:] = start
    problem = kl.ShellProblem(
        space, law(parameter), supports=supports, loads=loads, reference_load_factor=carried
    )
    return kl.Experiment(problem, data, **options), kl.Unknown(parameter, (start / 30, 30 * start), name="q")


@pytest.mark.parallel
@pytest.mark.parametrize("tracked", [True, False])
def test_a_balloon_gives_its_modulus_and_its_unloaded_radius(tracked):
    directions = abs(np.random.default_rng(0).normal(size=(200, 3)))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    level = (
        kl.Measurement(11 * directions, directions)
        if tracked
        else kl.Measurement(12 * directions, tracked=False)
    )
    octant = kl.sphere_segment(11.0, 90, 90).refined(6)
    supports = [kl.Symmetry("u1", "z"), kl.Symmetry("v0", "y"), kl.Symmetry("v1", "x")]
    loads, law = [kl.Pressure(4683.43)], lambda mu: kl.NeoHooke(mu=mu, T=0.1)
    result = kl.identify(*fit(octant, law, 1e6, supports, loads, 3345.63 / 4683.43, level))
    unloaded = result.comparisons[0].solution.unloaded_surface.evaluate([(0.2, 0.3), (0.9, 0.6)])
    assert result.converged
    assert result.parameters["q"].mean == pytest.approx(4.225e5, rel=2e-3)
    assert np.linalg.norm(unloaded, axis=1) == pytest.approx(10, rel=2e-3)


def mixed_levels():
    low, first, middle, last = wall(ramp, 8)
    return first, [
        kl.virtual.measure(low, 9, reference=first),
        kl.virtual.measure(middle, 14, tracked=False),
        kl.virtual.measure(last, 13, tracked=False),
        kl.virtual.measure(
            last, [(0.3, 0.4), (0.6, 0.7), (0.7, 0.2)], reference=first, reactions={"u0": "x"}
        ),
    ]


def check_derivatives(objective, truth):
    direction = np.random.default_rng(1).uniform(-1, 1, len(truth))
    x = truth + 0.1 * np.roll(direction, 1)
    value, slope = objective.value(x), objective.gradient(x) @ direction
    coarse, fine = (objective.value(x + h * direction) - value - h * slope for h in (4e-3, 2e-3))
    assert coarse / fine == pytest.approx(4, rel=0.01)
    # With no residual left, the Gauss-Newton Hessian is the whole one.
    gradient, product = objective.gradient(truth), objective.hessian_times(truth, direction)
    coarse, fine = (objective.gradient(truth + h * direction) - gradient - h * product for h in (4e-2, 2e-2))
    assert np.linalg.norm(coarse) / np.linalg.norm(fine) == pytest.approx(4, rel=0.05)


@pytest.mark.parallel
@pytest.mark.parametrize("rigid_motion", ["keep", "remove"])
def test_gradient_and_hessian_pass_taylor_tests_with_both_features(rigid_motion):
    first, levels = mixed_levels()
    surface = kl.virtual.surface_of(first)
    experiment, unknown = fit(surface, koiter, 3e4, HELD, PRESSED, 0.4, levels, 2, rigid_motion=rigid_motion)
    unknown.parameter.interpolate(ramp)
    objective = kl.Objective(experiment, unknown)
    assert objective.value(objective.start) < 1e-16
    check_derivatives(objective, objective.start)


@pytest.mark.parallel
def test_scans_markers_and_a_level_below_the_reference_mix():
    first, levels = mixed_levels()
    result = kl.identify(*fit(kl.virtual.surface_of(first), koiter, 8e3, HELD, PRESSED, 0.4, levels, 2))
    assert result.converged
    assert kl.virtual.errors(result.parameters["q"], ramp)[0] < 1e-3


def test_scans_alone_give_a_modulus_and_say_what_they_miss():
    _, first, *later = wall()
    scans = [kl.virtual.measure(state, 25, tracked=False) for state in later]
    noise = 2e-3 * np.linalg.norm(later[-1].displacement((0.5, 0.5)) - first.displacement((0.5, 0.5)))
    noisy = kl.virtual.add_noise(scans, absolute=noise)
    result = kl.identify(*fit(kl.virtual.surface_of(first, 10), koiter, 1e5, HELD, PRESSED, 0.4, noisy))
    assert result.parameters["q"].mean == pytest.approx(3e4, rel=0.01)
    assert any("only how the surface moves along its normal" in note for note in result.notes)


def test_the_noise_of_the_reference_image_does_not_average_out():
    _, first, *later = wall(3e4, 8)
    exact, stds = 3 * [kl.virtual.measure(state, 20, reference=first) for state in later[1:]], []
    for noise in {"absolute": 1e-4 * 2**0.5}, {"absolute": 1e-4, "common": 1e-4}:
        noisy = kl.virtual.add_noise(exact, **noise)
        result = kl.identify(*fit(kl.virtual.surface_of(first), koiter, 3e4, HELD, PRESSED, 0.4, noisy))
        stds.append(result.parameters["q"].mean_std)
    # The mean of three levels has the variance 2/3 in the first case, and 1/3 + 1 in the second.
    assert stds[1] / stds[0] == pytest.approx(2**0.5, rel=0.1)


@pytest.mark.parallel
def test_a_strip_under_a_preload_force():
    def rubber(mu):
        return kl.NeoHooke(mu=mu, T=0.1)

    flat = kl.Pinned(surface=True, components="z")
    grips = [kl.Pinned("u0"), kl.Pinned("u1", displacement=(2.0, 0, 0)), flat]
    first, *later = solved(kl.rectangle(3, 1).refined((18, 6)), rubber(2.0), grips, [], (0.25, 0.6, 1.0))
    levels = [kl.virtual.measure(state, (40, 16), reference=first, reactions={"u1": "x"}) for state in later]
    for level in levels:  # as a load cell's log has them
        level.load_factor, level.crop = level.reactions["u1"]["x"], True
    supports = [kl.Measured(["u0", "u1"], levels, components="xy"), flat]
    case = fit(
        kl.virtual.surface_of(first, (12, 4)), rubber, 1.0, supports, [], first.reactions["u1"][0], levels
    )
    result = kl.identify(*case)
    assert result.parameters["q"].mean == pytest.approx(2.0, rel=0.01)
    ends = result.comparisons[0].solution.unloaded_surface.evaluate([(0, 0.5), (1, 0.5)])
    assert ends[1, 0] - ends[0, 0] == pytest.approx(3, rel=0.003)

    objective = kl.Objective(
        *fit(kl.virtual.surface_of(first, (6, 3)), rubber, 1.5, supports, [], 0.08, levels, (2, 1))
    )
    x, direction = objective.start, np.linspace(-0.5, 1, 6)
    change = (objective.value(x + 1e-4 * direction) - objective.value(x - 1e-4 * direction)) / 2e-4
    assert objective.gradient(x) @ direction == pytest.approx(change, rel=1e-5)


def test_a_bulge_test_gives_its_field_though_its_unloaded_shape_is_not_unique():
    def membrane(mu):
        return kl.NeoHookeCanham(mu=mu, c=1e-6)

    loads = [kl.Pressure(5e4)]
    first, *later = solved(kl.rectangle(1, 1).refined(20), membrane(ramp), HELD, loads, (0.2, 0.6, 1.0))
    levels = [kl.virtual.measure(state, 25, reference=first) for state in later]
    result = kl.identify(*fit(kl.virtual.surface_of(first, 12), membrane, 1e4, HELD, loads, 0.2, levels, 2))
    assert result.converged
    assert kl.virtual.errors(result.parameters["q"], ramp)[1] < 0.01
    at = [(0.5, 0.5), (0.3, 0.6)]
    prestress, exact = result.comparisons[0].solution.evaluate(at)["prestress"], first.evaluate(at)["stress"]
    assert abs(prestress - exact).max() < 0.01 * abs(exact).max()
    assert any("unloaded shape is not unique" in warning for warning in result.warnings)


@pytest.mark.parametrize("carried", [0.8, 1.2])
def test_a_reference_load_above_the_levels_by_mistake_is_named(carried):
    _, first, *later = wall(3e4, 8)
    levels = [kl.virtual.measure(state, 12, reference=first) for state in later]
    with pytest.raises(kl.InputError, match=f"reference_load_factor = {carried} lies above"):
        kl.identify(*fit(kl.virtual.surface_of(first), koiter, 3e4, HELD, PRESSED, carried, levels))


def test_a_preload_on_trimmed_grips_has_exact_derivatives():
    def rubber(mu):
        return kl.NeoHooke(mu=mu, T=0.1)

    corners = [(0.07, 0), (0.94, 0), (0.94, 1), (0.07, 1), (0.07, 0)]
    outline = [(name, corners[k : k + 2]) for k, name in enumerate([None, "right", None, "left"])]
    patch, flat = kl.rectangle(3, 1).patches[0], kl.Pinned(surface=True, components="z")
    strip = kl.Surface(kl.Patch(patch.knots, patch.points, trim=kl.Trim(outline))).refined((8, 3))
    grips = [kl.Pinned("left", components="xy"), kl.Pinned("right", components="xy", displacement=(1, 0, 0))]
    first, *later = solved(strip, rubber(2.0), [*grips, flat], [], (0.25, 0.6, 1.0))
    levels = [kl.virtual.measure(s, (40, 16), reference=first, reactions={"right": "x"}) for s in later]
    for level in levels:
        level.load_factor = level.reactions["right"]["x"]
    supports = [kl.Measured(["left", "right"], levels, components="xy"), flat]
    case = fit(
        kl.virtual.surface_of(first), rubber, 2.0, supports, [], first.reactions["right"][0], levels, 1
    )
    objective = kl.Objective(*case)
    assert objective.value(objective.start) < 1e-4
    direction = np.linspace(-0.5, 1, 4)
    x = objective.start + 0.2 * direction[::-1]
    values = [objective.value(x + 5e-3 * k * direction) for k in (-2, -1, 1, 2)]
    change = np.dot([1, -8, 8, -1], values) / (12 * 5e-3)  # the slope is small beside the third derivative
    assert objective.gradient(x) @ direction == pytest.approx(change, rel=1e-4)
    x = objective.start
    change = (objective.gradient(x + 1e-3 * direction) - objective.gradient(x - 1e-3 * direction)) / 2e-3
    assert objective.hessian_times(x, direction) == pytest.approx(change, abs=0.02 * abs(change).max())
