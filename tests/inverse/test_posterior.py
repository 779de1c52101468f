import re

import numpy as np
import pytest
from dolfinx import fem
from scipy import ndimage

import dolfinx_klshell as kl


def identified(sheet, measurements, elements=8, material=2, **options):
    experiment, mu = sheet.experiment(measurements, elements, material)
    return kl.identify(experiment, kl.Unknown(mu, (0.1, 5)), **options)


def scores(sheet, draws):
    """Errors in units of their error bars, and the last result."""
    errors = []
    for noisy in draws:
        result = identified(sheet, noisy, regularization="none")
        estimate = result.parameters["mu"]
        errors.append((estimate.values - sheet.ramp(estimate.uv.T)) / estimate.std)
    return np.array(errors), result


def test_error_bars_match_the_scatter_of_repeats(sheet):
    exact = sheet.data(sheet.ramp)
    z, result = scores(sheet, (kl.virtual.add_noise([exact], absolute=3e-3, seed=seed) for seed in range(20)))
    assert z.std() == pytest.approx(1, abs=0.2)
    assert not result.warnings


def test_error_bars_follow_noise_that_is_uneven(sheet):
    exact, rng = sheet.data(sheet.ramp), np.random.default_rng(0)
    size = np.where(exact.points[:, :1] < 0.5, 5e-4, 5e-3)

    def draw():
        noise = size * rng.normal(size=exact.displacements.shape)
        return kl.Measurement(exact.points, exact.displacements + noise, reactions=exact.reactions)

    z, result = scores(sheet, (draw() for _ in range(20)))
    for side in 0, 1:
        assert z[:, result.parameters["mu"].uv[:, 0] == side].std() == pytest.approx(1, abs=0.25)


def test_error_bars_hold_for_sparse_markers(sheet):
    exact, rng = sheet.data(sheet.ramp), np.random.default_rng(0)

    def draw():
        some = rng.choice(exact.count, 50, replace=False)
        noisy = exact.displacements[some, :2] + rng.normal(0, 1e-3, (50, 2))
        return kl.Measurement(exact.points[some], noisy, reactions=exact.reactions)

    z, _ = scores(sheet, (draw() for _ in range(30)))
    assert 0.9 <= np.mean(abs(z) < 1.96) <= 0.99


def test_correlated_noise_is_noticed_and_widens_them(sheet):
    exact, rng = sheet.data(sheet.ramp, 96), np.random.default_rng(0)

    def draw():
        noise = ndimage.uniform_filter(rng.normal(0, 0.02, (96, 96, 3)), (4, 4, 1), mode="wrap").reshape(
            -1, 3
        )
        return kl.Measurement(exact.points, exact.displacements + noise, reactions=exact.reactions)

    z, result = scores(sheet, (draw() for _ in range(12)))
    assert z.std() == pytest.approx(1, abs=0.3)
    assert result.inflation == pytest.approx(16, rel=0.35)
    assert "correlated" in result.warnings[0]


@pytest.mark.parallel
def test_a_wrong_model_is_noticed(sheet):
    result = identified(sheet, kl.virtual.add_noise([sheet.data(sheet.bump)], absolute=1e-3), material=1)
    assert "large-scale pattern" in result.warnings[0]


@pytest.mark.parallel
def test_forecast_and_samples_agree_with_the_error_bars(sheet):
    exact = sheet.data(sheet.ramp, 96)  # each bar is estimated from the residuals near its node
    result = identified(sheet, kl.virtual.add_noise([exact], absolute=2e-3), regularization="none")
    experiment, mu = sheet.experiment(exact, 8, 2, start=sheet.ramp)
    planned = kl.forecast(experiment, kl.Unknown(mu, (0.1, 5)), noise=2e-3)
    assert planned.parameters["mu"].std == pytest.approx(result.parameters["mu"].std, rel=0.06)
    assert result.samples(2000)["mu"].std(axis=0) == pytest.approx(result.parameters["mu"].std, rel=0.06)


def pulled_strip(space, E, T):
    supports = [
        kl.Pinned("u0", components="x"),
        kl.Pinned(point=(0, 0)),
        kl.Pinned(surface=True, components="z"),
    ]
    return kl.ShellProblem(
        space, kl.Koiter(E=E, T=T, nu=0.3), supports=supports, loads=[kl.Traction("u1", (0.1, 0, 0))]
    )


@pytest.mark.parametrize("regularization", ["none", "auto"])
@pytest.mark.parametrize("noise", [0.0, 1e-4])
@pytest.mark.parametrize("constant", [True, False])
def test_stretching_tells_only_the_product_of_E_and_T(sheet, regularization, noise, constant):
    exact = kl.virtual.measure(pulled_strip(sheet.space(8), 100.0, 0.02).solve(), 20)
    space = sheet.space(4)
    E, T = (sheet.function(kl.material_space(space, 2), start) for start in (40.0, 0.01))
    experiment = kl.Experiment(pulled_strip(space, E, T), kl.virtual.add_noise([exact], absolute=noise))
    unknowns = [kl.Unknown(E, (1, 1e3), constant=constant), kl.Unknown(T, (1e-3, 1), constant=constant)]
    result = kl.identify(experiment, unknowns, regularization=regularization)
    assert result.converged and result.correlation[0, 1] < -0.99
    assert any("E and T are determined only in combination" in warning for warning in result.warnings)
    E, T = result.parameters.values()
    assert E.values * T.values == pytest.approx(2.0, rel=0.03)
    assert not E.determined.any() and (E.std > 0.3 * E.values).all()


def strip_fit(sheet, points, factor=1.0, **options):
    """One unknown number, from the displacements of some points times a factor."""
    space = sheet.space(4)
    exact = kl.virtual.measure(pulled_strip(space, 100.0, 0.02).solve(), 20)
    data = kl.Measurement(exact.points[points], factor * exact.displacements[points])
    E = fem.Constant(space.mesh, 40.0)
    return kl.identify(kl.Experiment(pulled_strip(space, E, 0.02), data, **options), kl.Unknown(E, (1, 1e4)))


def test_residuals_of_rounding_are_not_taken_for_correlated_noise(sheet):
    assert not strip_fit(sheet, slice(None)).warnings


def test_a_fit_that_explains_nothing_says_so(sheet):
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (400, 1))
    assert re.search("misses the measurement by (99|10)", strip_fit(sheet, slice(None), signs).warnings[0])


@pytest.mark.parallel
def test_reactions_that_contradict_each_other_are_noticed(sheet):
    exact = sheet.data(sheet.ramp)
    force = exact.reactions["u1"]["x"]
    reactions = {"u1": {"x": force}, "u0": {"x": 0.5 * force}}
    result = identified(sheet, [kl.Measurement(exact.points, exact.displacements, reactions=reactions)] * 2)
    assert "misses the measured reactions by 95 %" in result.warnings[0]


@pytest.mark.parallel
def test_too_few_values_give_no_confident_numbers(sheet):
    assert "noise cannot be estimated" in strip_fit(sheet, [-1], 1.01).warnings[0]
    with pytest.raises(kl.InputError, match="one point on the surface"):
        strip_fit(sheet, [-1], rigid_motion="remove")


def test_a_region_that_carries_no_load_is_named(sheet):
    def half_loaded(space, E):
        """A cantilever loaded at mid-span: its outer half only turns."""
        loads = [kl.PointForce((0.5, 0.5), (0, 0, 1e-4))]
        return kl.ShellProblem(
            space, kl.Koiter(E=E, T=0.05, nu=0.0), supports=[kl.Clamped("u0")], loads=loads
        )

    def strip(elements):
        return kl.ShellSpace(sheet.space(1).comm, kl.rectangle(4.0, 1.0).refined((elements, 1), 3))

    noisy = kl.virtual.add_noise(
        [kl.virtual.measure(half_loaded(strip(32), 1e3).solve(), (200, 3))], absolute=1e-5
    )
    space = strip(16)
    E = sheet.function(kl.material_space(space, (4, 1)), 500.0)
    result = kl.identify(kl.Experiment(half_loaded(space, E), noisy), kl.Unknown(E, (100, 1e4), symmetry="v"))
    estimate = result.parameters["E"]
    outer = estimate.uv[:, 0] > 0.9
    assert estimate.determined[estimate.uv[:, 0] < 0.3].all() and not estimate.determined[outer].any()
    assert (estimate.std[outer] > 0.3 * estimate.values[outer]).all()
    assert any("do not determine E" in warning and "to 1 and v" in warning for warning in result.warnings)


@pytest.mark.parallel
def test_mesh_bias_predicts_the_change_on_a_finer_mesh(comm):
    def plate(elements):
        space = kl.ShellSpace(comm, kl.rectangle(1.0, 1.0).refined(elements, 2))
        E = fem.Constant(space.mesh, 1e4)
        law, loads = kl.Koiter(E=E, T=0.01, nu=0.3), [kl.Pressure(0.002)]
        return kl.ShellProblem(space, law, supports=[kl.Clamped("all")], loads=loads), kl.Unknown(
            E, (1e3, 1e5)
        )

    data, results = kl.virtual.measure(plate(24)[0].solve(), 30), []
    for problem, unknown in map(plate, (8, 16)):
        results.append(
            kl.identify(kl.Experiment(problem, data), unknown, regularization="none", check_mesh=True)
        )
    coarse, fine = (result.parameters["E"] for result in results)
    assert coarse.mesh_bias == pytest.approx(fine.values - coarse.values, rel=0.15)
    assert any("analysis mesh biases E" in warning for warning in results[0].warnings)


def with_a_field(comm, surface, T, support, pressure):
    space = kl.ShellSpace(comm, surface)
    E = fem.Function(kl.material_space(space, 2))
    E.x.array[:] = 1e4
    law = kl.Koiter(E=E, T=T, nu=0.3)
    return kl.ShellProblem(space, law, supports=[support("all")], loads=[kl.Pressure(pressure)]), E


@pytest.mark.parallel
def test_the_bars_of_a_field_from_scans_hold_the_error_of_the_mesh(comm):
    def plate(elements):
        return with_a_field(comm, kl.rectangle(1.0, 1.0).refined(elements, 2), 0.01, kl.Clamped, 0.002)

    scan = kl.virtual.measure(plate(40)[0].solve(), 30, tracked=False)
    problem, E = plate(12)
    result = kl.identify(kl.Experiment(problem, scan), kl.Unknown(E, (1e3, 1e5)), regularization="none")
    found = result.parameters["E"]
    assert abs(found.mean - 1e4) < 1.96 * found.mean_std < 5 * abs(found.mean - 1e4)
    assert (abs(found.values - 1e4) < 1.96 * found.std).all()
    assert any("analysis mesh biases E" in warning for warning in result.warnings)


@pytest.mark.parallel
@pytest.mark.parametrize(("tracked", "rigid_motion"), [(False, "keep"), (True, "remove")])
def test_mesh_bias_sees_a_boundary_layer_that_the_mesh_misses(comm, tracked, rigid_motion):
    def dome(elements):
        return with_a_field(comm, kl.sphere_segment(1.0, 50, 40).refined(elements, 2), 0.02, kl.Pinned, 5.0)

    data, found = kl.virtual.measure(dome(36)[0].solve(), 40, tracked=tracked), []
    for problem, E in map(dome, (8, 16)):
        experiment = kl.Experiment(problem, data, rigid_motion=rigid_motion)
        result = kl.identify(experiment, kl.Unknown(E, (1e3, 1e5)), regularization="none", check_mesh=True)
        found.append(result.parameters["E"])
    change = found[1].values - found[0].values
    assert np.linalg.norm(found[0].mesh_bias - change) < 0.12 * np.linalg.norm(change)
