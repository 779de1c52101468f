from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import fem

import dolfinx_klshell as kl
from dolfinx_klshell.geometry import BezierMesh

WINDOW = kl.rectangle((0.2, 0.7), (0.3, 0.9))


def wave(x):
    return 0.01 * np.column_stack([np.sin(2 * x[:, 0]), x[:, 0] * x[:, 1], np.cos(3 * x[:, 0] + 2 * x[:, 1])])


def cloud(surface=None, n=60):
    """Points all over a surface, by default the unit square."""
    surface = surface or kl.rectangle(1, 1)
    uv = np.mgrid[0 : 1 : n * 1j, 0 : 1 : n * 1j].reshape(2, -1).T
    return np.vstack([surface.evaluate(uv + np.array([2 * k, 0])) for k in range(len(surface.patches))])


def on_edges(support, surface, load_factor=1.0):
    """Positions along the support's edges, and the displacement that it prescribes there."""
    mesh, t, parts = BezierMesh(surface), np.linspace(0, 1, 41), []
    for name in surface.edge_names(support.edges):
        patch, side = surface.edge(name)
        uv = np.column_stack([np.full_like(t, side % 2), t])
        parts.append((uv if side < 2 else uv[:, ::-1]) + np.array([2 * patch, 0]))
    uv = np.vstack(parts)
    cells, values = mesh.locate(uv), support.displacement.control_values(mesh, load_factor)
    return surface.evaluate(uv), (mesh.basis(cells, uv, 0) @ values[mesh.connectivity[cells]])[:, 0]


def rms_error(support, surface, exact=wave):
    x, u = on_edges(support, surface)
    return np.sqrt(np.mean((u - exact(x)) ** 2))


@pytest.mark.parametrize(
    "surface",
    [
        WINDOW,
        kl.tube(0.3, 1),
        kl.disc(0.5),
        kl.sphere_segment(0.5, 70, 90),
        kl.plate_with_hole(1, 1, (0.5, 0.5), 0.2),
    ],
    ids=["window", "tube", "disc", "pole", "hole"],
)
def test_exact_data_are_followed_on_any_shape(surface):
    x = cloud(surface)
    support = kl.Measured("all", kl.Measurement(x, wave(x)))
    assert rms_error(support, surface.refined(16, 3)) < 2e-6


@pytest.mark.parametrize(
    "covered", [None, kl.rectangle((0.215, 0.685), (0.315, 0.885))], ids=["beyond", "short"]
)
def test_noise_is_averaged_and_outliers_are_shed(covered):
    rng, x, noise = np.random.default_rng(0), cloud(covered), 1e-4
    u, fate = wave(x) + rng.normal(0, noise, x.shape) + 5.0, rng.random(len(x))
    u[fate < 0.05] += (
        rng.normal(0, 1, ((fate < 0.05).sum(), 3)) * np.geomspace(1e-3, 1e3, (fate < 0.05).sum())[:, None]
    )
    u[fate > 0.8] = np.nan
    support = kl.Measured("all", kl.Measurement(x, u))
    assert rms_error(support, WINDOW.refined(16, 3), lambda x: wave(x) + 5.0) < 0.3 * noise


def test_a_hole_in_a_dense_cloud_is_bridged():
    x = cloud(WINDOW, 300)
    x = x[np.linalg.norm(x - [0.2, 0.6, 0], axis=1) > 0.03]
    u = wave(x) + np.random.default_rng(0).normal(0, 1e-5, x.shape)
    at, found = on_edges(kl.Measured("u0", kl.Measurement(x, u)), WINDOW.refined(32, 3))
    assert np.abs(found - wave(at)).max() < 3e-5


def test_points_without_weight_do_not_count():
    x = cloud()
    bad = np.random.default_rng(0).random(len(x)) < 0.6
    support = kl.Measured("all", kl.Measurement(x, wave(x) + bad[:, None], weights=1.0 * ~bad))
    assert rms_error(support, WINDOW.refined(16, 3)) < 2e-6


def test_levels_are_joined_linearly_from_zero_and_repeats_are_pooled():
    x, surface = cloud(n=30), WINDOW.refined(4)
    left = x[:, 0] < 0.45
    levels = [(x, 3.0, 1.0), (x[left], 1.0, 0.5), (x[~left], 1.0, 0.5), (x, -4.0, -1.0), (x, 7.0, 0.0)]
    support = kl.Measured("all", [kl.Measurement(at, size * at, factor) for at, size, factor in levels])
    for factor, size in {0: 0, 0.25: 0.5, 0.5: 1, 0.75: 2, 1: 3, 1.5: 5, -0.5: -2}.items():
        at, u = on_edges(support, surface, factor)
        np.testing.assert_allclose(u, size * at, atol=1e-7)


@pytest.mark.parallel
def test_the_motion_depends_on_neither_ranks_nor_mesh_nor_units(comm):
    x = cloud()
    u = wave(x) + np.random.default_rng(0).normal(0, 1e-4, x.shape)
    mine = np.array_split(np.arange(len(x)), comm.size)[comm.rank]
    whole = on_edges(kl.Measured("all", kl.Measurement(x, u)), WINDOW.refined(32, 3))[1]
    spread = kl.Measured("all", kl.Measurement(x[mine], u[mine], comm=comm))
    np.testing.assert_array_equal(on_edges(spread, WINDOW.refined(32, 3))[1], whole)
    np.testing.assert_allclose(on_edges(spread, WINDOW.refined(12, 2))[1], whole, atol=1e-5)

    tiny = kl.rectangle((0.2e-6, 0.7e-6), (0.3e-6, 0.9e-6)).refined(32, 3)
    scaled = on_edges(kl.Measured("all", kl.Measurement(1e-6 * x, 1e-6 * u)), tiny)[1]
    np.testing.assert_allclose(1e6 * scaled, whole, atol=1e-7)


def bent_panel(comm, angles, length, elements, E, supports):
    space = kl.ShellSpace(comm, kl.cylinder_panel(2.0, length, angles).refined(elements, 3))
    E = E(space) if callable(E) else E
    law = kl.Koiter(E=E, T=0.1, nu=0.3)
    return kl.ShellProblem(space, law, supports=supports, loads=[kl.Pressure(10.0)]), E


@pytest.mark.parallel
def test_a_window_of_a_bent_shell_needs_the_rotation_and_gives_the_stiffness(comm):
    whole, _ = bent_panel(comm, 30, 1.0, 14, 1e4, [kl.Clamped("all")])
    data = [kl.virtual.measure(whole.solve(load), 60) for load in (0.5, 1.0)]
    uv, errors = np.random.default_rng(0).random((50, 2)), {}
    for rotation in (None, False):
        window, _ = bent_panel(
            comm, (6, 21), (0.3, 0.9), 6, 1e4, [kl.Measured("all", data, rotation=rotation)]
        )
        exact = whole.solution.displacement(whole.space.surface.project(window.space.surface.evaluate(uv))[0])
        errors[rotation] = np.abs(window.solve().displacement(uv) - exact).max() / np.abs(exact).max()
    assert errors[None] < 1e-3 and errors[False] > 2e-2

    noisy = kl.virtual.add_noise(data, relative=0.002)
    for measurement in noisy:
        measurement.crop = True
    window, E = bent_panel(
        comm, (6, 21), (0.3, 0.9), 6, lambda space: fem.Constant(space.mesh, 3e4), [kl.Measured("all", noisy)]
    )
    result = kl.identify(kl.Experiment(window, noisy), kl.Unknown(E, bounds=(1e3, 1e5)))
    assert result.parameters["E"].mean == pytest.approx(1e4, rel=0.02)


@pytest.mark.parallel
def test_two_dimensional_data_hold_x_and_y(comm):
    x, strain = cloud()[:, :2], 1e-4
    support = kl.Measured(["u0", "u1"], kl.Measurement(x, strain * x * [1, -0.3] + [0.01, 0.02]))
    assert isinstance(support, kl.Pinned) and support.components == "xy"
    supports = [support, kl.Pinned(surface=True, components="z")]
    sheet = kl.ShellProblem(
        kl.ShellSpace(comm, WINDOW.refined(4)), kl.Koiter(E=1e3, T=0.1, nu=0.3), supports=supports
    )
    assert sheet.solve().reactions["u1"][0] == pytest.approx(1e3 * strain * 0.1 * 0.6, rel=1e-3)


@pytest.mark.parallel
def test_an_edge_without_data_is_named(comm):
    x = cloud(kl.rectangle((0.0, 0.6), 1.0))
    data = kl.Measurement(x, wave(x), name="left.csv")
    space, law = kl.ShellSpace(comm, WINDOW.refined(4)), kl.Koiter(E=1.0, T=0.1, nu=0.3)
    with pytest.raises(kl.InputError, match=r"left.csv: the measured edge u1 has no data near \(0.7, "):
        kl.ShellProblem(space, law, supports=[kl.Measured(["u0", "u1"], data)]).solve()
    assert rms_error(kl.Measured("u1", data, max_gap=0.2), space.surface) < 2e-4


@pytest.mark.parametrize(
    ("columns", "factor", "options", "message"),
    [
        (2, 1.0, {"components": "xyz"}, "no z displacement"),
        (2, 1.0, {"rotation": True}, "no z displacement"),
        (3, 0.0, {}, "under load"),
        (3, 1.0, {"components": "ab"}, "letters"),
        (3, 1.0, {"neighbours": 3}, "neighbours"),
        (3, 1.0, {"max_gap": -1.0}, "max_gap"),
    ],
)
def test_bad_input(columns, factor, options, message):
    x = cloud(n=10)[:, :columns]
    with pytest.raises(kl.InputError, match=message):
        kl.Measured("all", [kl.Measurement(x, x, factor)], **options)


@pytest.mark.parallel
def test_an_elastic_support_is_identified_with_the_material():
    def plate(elements, E, k):
        space = kl.ShellSpace(MPI.COMM_WORLD, kl.rectangle(1, 1).refined(elements, 3))
        E, k = fem.Constant(space.mesh, E), fem.Constant(space.mesh, k)
        law, springs = kl.Koiter(E=E, T=0.05, nu=0.3), kl.Elastic("all", stiffness=k)
        return kl.ShellProblem(space, law, supports=[springs], loads=[kl.Pressure(1.0)]), E, k

    data = kl.virtual.add_noise([kl.virtual.measure(plate(12, 1e4, 20.0)[0].solve(), 40)], relative=0.01)
    model, E, k = plate(6, 3e4, 100.0)
    result = kl.identify(kl.Experiment(model, data), [kl.Unknown(E, (1e3, 1e5)), kl.Unknown(k, (1.0, 1e3))])
    assert [estimate.mean for estimate in result.parameters.values()] == pytest.approx([1e4, 20.0], rel=0.01)
