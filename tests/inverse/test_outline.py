"""Identification on trimmed surfaces: priors, reactions on curves, adaptivity, and stored results."""

import numpy as np
import pytest
import shapely
from dolfinx import fem

import dolfinx_klshell as kl
from dolfinx_klshell.fem.footprint import Footprint
from dolfinx_klshell.fem.material import MaterialGrid
from dolfinx_klshell.inverse.regularization.differences import Differences

SLIT = kl.rectangle(1, 1).trimmed(holes=[kl.Polygon([[-1, 0.43], [2, 0.43], [2, 0.44], [-1, 0.44]])])
ELL = [[0.03, 0.04], [0.96, 0.02], [0.96, 0.55], [0.52, 0.55], [0.52, 0.93], [0.03, 0.93]]
COUPON = (
    kl.rectangle(1, 1)
    .trimmed(kl.Polygon(ELL), [kl.Circle((0.3, 0.3), 0.12)])
    .with_edge("left", box={"x": 0.03})
    .with_edge("right", box={"x": 0.96})
)


def grid(elements, patches=1, piecewise_constant=False):
    return MaterialGrid(((np.linspace(0, 1, elements + 1),) * 2,) * patches, piecewise_constant)


def ramp(x):
    return 1 + 0.5 * x[0]


def coupon(space, mu):
    supports = [
        kl.Pinned("left"),
        kl.Pinned("right", displacement=(0.05, 0, 0)),
        kl.Pinned(surface=True, components="z"),
    ]
    return kl.ShellProblem(space, kl.NeoHookeCanham(mu=mu, c=1e-3), supports=supports)


def experiment(comm, material, noise=0.0):
    truth = coupon(kl.ShellSpace(comm, COUPON.refined(25, 2)), ramp).solve()
    data = kl.virtual.add_noise([kl.virtual.measure(truth, 40, reactions={"right": "x"})], absolute=noise)
    space = kl.ShellSpace(comm, COUPON.refined(15, 2))
    mu = fem.Function(kl.material_space(space, material), name="mu")
    mu.x.array[:] = 2.0
    return kl.Experiment(coupon(space, mu), data), mu


@pytest.mark.parametrize("piecewise_constant", [False, True])
def test_smoothing_does_not_reach_across_a_slit(piecewise_constant):
    nodes = grid(8, 1, piecewise_constant)
    operators, jump = Differences(nodes, SLIT, True), 1.0 * (nodes.nodes[:, 1] > 0.435)
    for D in (operators.gradient(), operators.curvature()):
        assert abs(D @ jump).max() < 1e-10
        assert abs(D @ nodes.nodes[:, 0] ** 2).max() > 0.1


def test_nodes_off_the_surface_have_no_area_and_no_stencil():
    nodes = grid(16)
    operators, (u, v) = Differences(nodes, COUPON, True), nodes.nodes.T
    off = (u > 0.52 + 1 / 16) & (v > 0.55 + 1 / 16) | (np.hypot(u - 0.3, v - 0.3) < 0.02)
    assert not operators.area[off].any()
    assert operators.area[COUPON.contains(nodes.nodes)].all()
    assert not abs(operators.curvature()).sum(axis=0)[operators.area == 0].any()
    uv, triangles = COUPON.triangulation(1)
    areas = np.linalg.det(uv[triangles[:, 1:]] - uv[triangles[:, :1]])
    assert operators.area @ nodes.nodes == pytest.approx(areas @ uv[triangles].mean(axis=1) / areas.sum())
    assert operators.area[Footprint(nodes, COUPON).stand_in].all()


def test_smoothing_reaches_across_a_joint():
    (patch,) = kl.rectangle(1, 1).patches
    surface = kl.Surface([patch.trimmed(kl.Trim([[x, 0], [0.4, 0], [0.6, 1], [x, 1]])) for x in (0, 1)])
    nodes = grid(6, 2)
    D, x = Differences(nodes, surface, True).curvature(), surface.evaluate(nodes.nodes)[:, 0]
    assert abs(D @ x).max() < 1e-8
    assert abs(D @ (nodes.nodes[:, 0] > 1.5)).max() > 1
    assert abs(Differences(nodes, surface, False).curvature() @ (nodes.nodes[:, 0] > 1.5)).max() < 1e-8


@pytest.mark.parallel
def test_a_reaction_on_a_curve_gives_the_scale_and_the_result_reads_back(comm, folder):
    setup, mu = experiment(comm, 5, 1e-3)
    result = kl.identify(setup, kl.Unknown(mu, (0.1, 10)))
    estimate = result.parameters["mu"]
    middle = shapely.get_coordinates(COUPON.patches[0].trim.region.centroid)[0]
    assert estimate.mean == pytest.approx(ramp(middle), rel=0.03)

    result.write(folder / "out")
    rows = np.loadtxt(folder / "out/material.csv", delimiter=",", skiprows=1)
    assert len(rows) == 36 - 4  # the nodes beyond u, v = 0.6 see nothing
    stored = kl.read_results(folder / "out", comm)
    field = stored.parameters["mu"]
    uv = field.function_space.tabulate_dof_coordinates()[:, :2]
    on = COUPON.contains(uv)
    assert field.x.array[on] == pytest.approx((grid(5).interpolation(uv) @ estimate.values)[on])
    u = stored.displacement()
    assert u.x.array == pytest.approx(
        result.comparisons[0].solution.fields()["displacement"].x.array, abs=1e-9
    )


@pytest.mark.parallel
def test_the_gradient_with_a_reaction_on_a_curve_leaves_a_second_order_remainder(comm):
    space, rng = kl.ShellSpace(comm, COUPON.refined(6, 2)), np.random.default_rng(0)
    mu = fem.Function(kl.material_space(space, 3))
    mu.interpolate(ramp)
    uv = COUPON.triangulation(6)[0][::9]
    data = kl.Measurement(uv, rng.normal(0.02, 0.01, uv.shape), reactions={"right": {"x": 0.1}})
    objective = kl.Objective(kl.Experiment(coupon(space, mu), [data]), kl.Unknown(mu, (0.1, 10)))
    x, step = objective.start, rng.uniform(-1, 1, len(objective.start))
    value, slope = objective.value(x), objective.gradient(x) @ step
    remainders = [abs(objective.value(x + h * step) - value - h * slope) for h in (4e-3, 2e-3, 1e-3)]
    assert -np.diff(np.log2(remainders)) == pytest.approx(2, abs=0.05)


def test_the_material_mesh_adapts_on_a_trimmed_surface(comm):
    setup, mu = experiment(comm, 3, 1e-4)
    estimate = kl.identify(setup, kl.Unknown(mu, (0.1, 10)), adapt=True).parameters["mu"]
    assert len(estimate.values) < 16
    assert kl.virtual.errors(estimate, ramp, grid=50)[1] < 0.04
