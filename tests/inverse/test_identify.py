import gc
import weakref

import numpy as np
import pytest
from dolfinx import fem
from scipy.spatial.transform import Rotation

import dolfinx_klshell as kl
from dolfinx_klshell.inverse.least_squares import data_term, hessian
from dolfinx_klshell.inverse.optimization import schedule

BOUNDS = (0.1, 5.0)


def plain(experiment, mu, bounds=BOUNDS, **options):
    result = kl.identify(experiment, kl.Unknown(mu, bounds), **{"regularization": "none", **options})
    assert result.converged
    return result


def values(result):
    return result.parameters["mu"].values


@pytest.fixture(scope="module")
def optimum(sheet):
    return values(plain(*sheet.experiment(sheet.data(sheet.bump))))


@pytest.mark.parallel
def test_a_field_that_the_mesh_can_hold_is_recovered_into_the_users_function(sheet):
    experiment, mu = sheet.experiment(sheet.data(sheet.ramp))
    result = plain(experiment, mu)
    assert kl.virtual.errors(result.parameters["mu"], sheet.ramp)[0] < 1e-3
    assert mu.x.array == pytest.approx(sheet.function(mu.function_space, sheet.ramp).x.array, rel=1e-3)
    assert result.parameters["mu"].mean == pytest.approx(1.45, rel=1e-3)
    assert result.comparisons[0].computed == pytest.approx(result.comparisons[0].measured, abs=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_random_starts_reach_the_same_optimum_in_few_iterations(sheet, optimum, seed):
    rng = np.random.default_rng(seed)
    result = plain(
        *sheet.experiment(sheet.data(sheet.bump), start=lambda x: rng.uniform(*BOUNDS, x.shape[1]))
    )
    assert len(result.history) <= 9
    assert values(result) == pytest.approx(optimum, rel=1e-4)


@pytest.mark.parallel
def test_blmvm_reaches_the_same_optimum(sheet, optimum):
    assert values(plain(*sheet.experiment(sheet.data(sheet.bump)), method="blmvm")) == pytest.approx(
        optimum, rel=1e-3
    )


@pytest.mark.parametrize("regularization", ["none", "auto", 1e-8])
def test_units_do_not_matter(sheet, regularization):
    measured, results = kl.virtual.add_noise([sheet.data(sheet.bump)], relative=0.01)[0], []
    for length, force in (1.0, 1.0), (1e3, 1e-4):
        stiffness, space = force / length, sheet.space(8, length)
        mu = sheet.function(kl.material_space(space, 4), stiffness)
        reactions = {"u1": {"x": force * measured.reactions["u1"]["x"]}}
        data = kl.Measurement(length * measured.points, length * measured.displacements, reactions=reactions)
        experiment = kl.Experiment(sheet.stretched(space, mu, length), data)
        estimate = plain(
            experiment, mu, np.multiply(BOUNDS, stiffness), regularization=regularization
        ).parameters["mu"]
        results.append(np.r_[estimate.values, estimate.std] / stiffness)
    assert results[1] == pytest.approx(results[0], rel=1e-4)


@pytest.mark.parallel
@pytest.mark.parametrize("method", ["bnls", "blmvm"])
def test_active_bounds_satisfy_the_optimality_conditions(sheet, method):
    experiment, mu = sheet.experiment(sheet.data(sheet.bump), elements=8)
    result = plain(experiment, mu, (0.1, 1.6), method=method)
    held = result.parameters["mu"].at_bound
    objective = kl.Objective(experiment, kl.Unknown(mu, (0.1, 1.6)))
    gradient = objective.gradient(objective.start)
    assert held.any() and (gradient[held] < 0).all()
    assert abs(gradient[~held]).max() < 1e-2 * abs(gradient[held]).max()
    assert any("held by its bounds" in warning for warning in result.warnings)


@pytest.mark.parallel
def test_two_experiments_share_one_material(sheet):
    first, mu = sheet.experiment(sheet.data(sheet.ramp), elements=8, material=2)
    pulled = sheet.data(sheet.ramp, stretch=(0.2, 0.5))
    # Without a force of its own, the second relies on the first for the scale.
    second = kl.Experiment(
        sheet.stretched(sheet.space(6), mu, stretch=(0.2, 0.5)),
        kl.Measurement(pulled.points, pulled.displacements),
    )
    result = plain([first, second], mu)
    assert kl.virtual.errors(result.parameters["mu"], sheet.ramp)[0] < 2e-3
    assert [comparison.experiment for comparison in result.comparisons] == [0, 1]
    assert result.comparisons[1].solution.displacement([0.5, 1.0])[1] == pytest.approx(0.5)


def test_piecewise_constant_fields_and_symmetry_ties(sheet):
    def stripes(x):
        return np.where(abs(x[0] - 0.5) < 0.25, 2.0, 1.0)

    space = sheet.space(16)
    mu = sheet.function(kl.material_space(space, 4, piecewise_constant=True), 1.0)
    experiment = kl.Experiment(sheet.stretched(space, mu), sheet.data(stripes))
    estimate = kl.identify(
        experiment, kl.Unknown(mu, BOUNDS, symmetry="uv"), regularization="none"
    ).parameters["mu"]
    assert len(np.unique(estimate.values)) == 4
    assert kl.virtual.errors(estimate, stripes)[0] < 0.02


@pytest.mark.parametrize("components", [2, 3])
def test_a_large_rigid_motion_is_removed(sheet, components):
    exact, results = sheet.data(sheet.bump), []
    turn = Rotation.from_rotvec([0.3, -0.2, 0.6] if components == 3 else [0, 0, 0.6])
    for u in exact.displacements, turn.apply(exact.points + exact.displacements) + 0.3 - exact.points:
        data = kl.Measurement(exact.points[:, :components], u[:, :components], reactions=exact.reactions)
        results.append(values(plain(*sheet.experiment(data, elements=8, rigid_motion="remove"))))
    assert results[1] == pytest.approx(results[0], rel=1e-3)


@pytest.mark.parametrize("start", [9000.0, 1000.0])
def test_a_trial_without_equilibrium_does_not_end_the_run(comm, monkeypatch, start):
    """A roof near its limit load. It snaps at the soft start, and after the first step from the stiff one."""

    def roof(elements, E):
        space = kl.ShellSpace(comm, kl.cylinder_panel(2540.0, 508.0, (-5.73, 5.73)).refined(elements, 3))
        E = fem.Constant(space.mesh, E)
        loads = [kl.PointForce((0.5, 0.5), (-2100.0, 0, 0))]
        return kl.ShellProblem(
            space, kl.Koiter(E=E, T=12.7, nu=0.3), supports=[kl.Pinned(["u0", "u1"])], loads=loads
        ), E

    monkeypatch.setattr("dolfinx_klshell.inverse.optimization.start.from_data", lambda data, x: x)
    outcomes, evaluate = [], data_term.DataTerm.evaluate
    monkeypatch.setattr(
        data_term.DataTerm, "evaluate", lambda *a, **k: outcomes.append(evaluate(*a, **k)) or outcomes[-1]
    )
    data = kl.virtual.measure(roof(12, 3102.75)[0].solve(), 12)
    problem, E = roof(6, start)
    result = kl.identify(kl.Experiment(problem, data), kl.Unknown(E, (500, 2e4)), regularization="none")
    assert any(np.isinf(value) for value, _ in outcomes)
    assert result.converged and E.value == pytest.approx(3102.75, rel=0.01)


def test_bounds_from_zero_may_be_far_too_wide(comm):
    def plate(elements, c):
        space = kl.ShellSpace(comm, kl.rectangle(1.0, 1.0).refined(elements, 3))
        c, loads = fem.Constant(space.mesh, c), [kl.Pressure(0.02)]
        return kl.ShellProblem(
            space, kl.NeoHookeCanham(mu=1.0, c=c), supports=[kl.Pinned("all")], loads=loads
        ), c

    data, found = kl.virtual.measure(plate(12, 1e-3)[0].solve(), 20), []
    for bounds in (1e-4, 1e-2), (0.0, 10.0):
        problem, c = plate(6, 2e-3)
        assert kl.identify(
            kl.Experiment(problem, data), kl.Unknown(c, bounds), regularization="none"
        ).converged
        found.append(float(c.value))
    assert found[1] == pytest.approx(found[0], rel=1e-4)


def test_coarse_meshes_save_factorizations_and_change_nothing(sheet, monkeypatch):
    fast = plain(*sheet.experiment(sheet.data(sheet.bump), elements=26, start=3.0))
    monkeypatch.setattr(schedule, "SMALL", 10**9)
    slow = plain(*sheet.experiment(sheet.data(sheet.bump), elements=26, start=3.0))
    assert {step.elements for step in fast.history} == {13**2, 26**2}
    assert fast.factorizations < slow.factorizations
    assert values(fast) == pytest.approx(values(slow), rel=1e-4)


@pytest.mark.parallel
def test_matrix_free_solver_agrees_with_the_dense_one(sheet, monkeypatch):
    noisy = kl.virtual.add_noise([sheet.data(sheet.bump)], absolute=3e-3)
    dense = plain(*sheet.experiment(noisy, material=10), regularization=1e-7).parameters["mu"]
    monkeypatch.setattr(hessian, "DENSE", 50)
    monkeypatch.setattr(hessian, "_RANK", 80)
    monkeypatch.setattr(hessian, "_SAMPLES", 1000)
    low_rank = plain(*sheet.experiment(noisy, material=10), regularization=1e-7).parameters["mu"]
    assert low_rank.values == pytest.approx(dense.values, rel=1e-3)
    assert (low_rank.std > 0.88 * dense.std).all()  # it errs toward wider bars, but for its sampling error
    assert low_rank.std.mean() == pytest.approx(dense.std.mean(), rel=0.1)


@pytest.mark.parallel
def test_robust_loss_ignores_outliers(sheet):
    noisy, rng = kl.virtual.add_noise([sheet.data(sheet.ramp)], absolute=2e-4)[0], np.random.default_rng(0)
    noisy.displacements[rng.choice(1600, 50)] += rng.normal(0.2, 0.1, (50, 3))
    noisy.displacements[7] = 1e3
    result = plain(*sheet.experiment(noisy, elements=8, material=2), loss="robust")
    assert kl.virtual.errors(result.parameters["mu"], sheet.ramp)[0] < 0.005


@pytest.mark.parallel
@pytest.mark.parametrize("options", [{"regularization": "none"}, {"loss": "robust"}])
def test_an_interrupted_run_resumes_to_the_same_answer(sheet, folder, options):
    noisy = kl.virtual.add_noise([sheet.data(sheet.bump)], relative=0.02)

    def identify(**more):
        experiment, mu = sheet.experiment(noisy, elements=8)
        return kl.identify(experiment, kl.Unknown(mu, BOUNDS), **options, **more)

    whole = identify()
    for stop in 1, len(whole.history) - 1:
        steps = []

        def interrupt(step, tao, steps=steps, stop=stop):
            steps.append(step)
            if len(steps) == stop:
                raise kl.InputError("interrupted")

        with pytest.raises(kl.InputError, match="interrupted"):
            identify(checkpoint=folder / "state.json", callback=interrupt)
        resumed = identify(checkpoint=folder / "state.json", resume=True)
        assert resumed.history[:stop] == steps
        assert values(resumed) == pytest.approx(values(whole), rel=1e-4)


def test_a_checkpoint_of_other_data_is_refused(sheet, folder):
    plain(*sheet.experiment(sheet.data(sheet.bump), elements=4, material=1), checkpoint=folder / "state.json")
    with pytest.raises(kl.InputError, match="other measurements"):
        plain(
            *sheet.experiment(sheet.data(sheet.ramp), elements=4, material=1),
            checkpoint=folder / "state.json",
            resume=True,
        )


@pytest.mark.parametrize("options", [{"max_iterations": 1}, {"petsc_options": {"tao_max_it": 1}}])
def test_a_run_that_stops_early_says_so(sheet, options):
    experiment, mu = sheet.experiment(sheet.data(sheet.bump))
    result = kl.identify(experiment, kl.Unknown(mu, BOUNDS), regularization="none", **options)
    assert not result.converged and result.iterations == 1 and "not reached" in result.warnings[0]


def test_an_early_stop_with_many_unknowns_reports_the_residuals_of_its_field(sheet, monkeypatch):
    monkeypatch.setattr(hessian, "DENSE", 50)
    monkeypatch.setattr(hessian, "_RANK", 40)
    [noisy] = kl.virtual.add_noise([sheet.data(sheet.bump)], absolute=3e-4)
    experiment, mu = sheet.experiment([noisy], material=10)
    result = kl.identify(experiment, kl.Unknown(mu, BOUNDS), max_iterations=1)
    residuals = kl.virtual.measure(experiment.problem.solve(), 40).displacements - noisy.displacements
    expected = np.linalg.norm(residuals) / np.linalg.norm(noisy.displacements)
    assert not result.converged and result.misfit == pytest.approx(expected, rel=0.5)


@pytest.mark.parallel
def test_bad_input_is_refused_on_all_ranks(sheet):
    exact = sheet.data(sheet.bump)
    x, u, reactions = exact.points, exact.displacements, exact.reactions
    for measurement, bounds, message in [
        (exact, (2, 5), "initial value 1 of mu lies outside"),
        (exact, (-1, 5), "bounds of mu are too wide"),
        (kl.Measurement(1000 * x, u, reactions=reactions), BOUNDS, "off the surface.*units"),
        (kl.Measurement(x, u), BOUNDS, "scale of mu cannot be found"),
        (kl.Measurement(x, 0 * u, reactions=reactions), BOUNDS, "are zero"),
        ([exact, kl.Measurement(x, u, reactions={"v1": {"x": 1}})], BOUNDS, "no rigid support holds x"),
    ]:
        with pytest.raises(kl.InputError, match=message):
            plain(*sheet.experiment(measurement, elements=4, material=1), bounds)


def test_crop_uses_only_the_points_on_the_surface(sheet, optimum):
    exact = sheet.data(sheet.bump)
    x, u = np.r_[exact.points, exact.points + [1.01, 0, 0]], np.tile(exact.displacements, (2, 1))  # noqa: RUF005
    result = plain(*sheet.experiment(kl.Measurement(x, u, reactions=exact.reactions, crop=True)))
    assert result.comparisons[0].points == 1600
    assert values(result) == pytest.approx(optimum, rel=1e-8)


def test_a_start_that_is_far_too_stiff_is_not_taken_for_the_optimum(comm):
    def plate(elements, E):
        space = kl.ShellSpace(comm, kl.rectangle(1.0, 1.0).refined(elements, 3))
        E, loads = fem.Constant(space.mesh, E), [kl.Pressure(1e-3)]
        return kl.ShellProblem(
            space, kl.Koiter(E=E, T=0.05, nu=0.3), supports=[kl.Pinned("all")], loads=loads
        ), E

    data, (problem, E) = kl.virtual.measure(plate(12, 1e3)[0].solve(), 12), plate(6, 1e8)
    assert kl.identify(kl.Experiment(problem, data), kl.Unknown(E, (1, 1e9))).converged
    assert E.value == pytest.approx(1e3, rel=0.01)


def test_a_run_leaves_nothing_for_the_garbage_collector(sheet):
    """Each mesh holds communicators, of which MPI has about 2,000: repeats must free theirs at once."""
    experiment, mu = sheet.experiment(sheet.data(sheet.bump), elements=4, material=1)
    space = weakref.ref(experiment.problem.space)
    gc.disable()
    try:
        plain(experiment, mu, regularization="auto")
        del experiment
        assert space() is None
    finally:
        gc.enable()
