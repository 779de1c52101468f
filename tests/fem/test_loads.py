"""Pressures that vary over the surface, and a pull across a curved edge, against statics."""

import numpy as np
import pytest

import dolfinx_klshell as kl
from dolfinx_klshell._parallel import total

STIFF = kl.Koiter(E=1e10, T=0.01, nu=0.0)


def lift(solution):
    return -sum(solution.reactions.values())[2]


@pytest.mark.parallel
def test_a_tank_carries_its_liquid_by_hoop_force(shell):
    tank = kl.cylinder_panel(2.0, 4.0, 90).refined((4, 16), 3)
    supports = [kl.Symmetry("u0", "y"), kl.Symmetry("u1", "x"), kl.Pinned("v0", components="z")]
    solution = shell(tank, STIFF, supports, [kl.Hydrostatic(10.0, 3.0)]).solve(0.5)
    stress = solution.evaluate([(0.5, 0.25), (0.5, 0.5), (0.5, 0.97)])["stress"]
    assert np.trace(stress, axis1=1, axis2=2) == pytest.approx([5 * 2 * 2, 5 * 1 * 2, 0], abs=0.05)


def test_a_liquid_weighs_what_fills_the_deformed_sheet(shell):
    sheet = kl.rectangle(1.0, 1.0).refined(4, 2)
    liquid = kl.Hydrostatic(-1.0, 0.3, scaled=False)
    problem = shell(sheet, kl.Koiter(E=300.0, T=0.05, nu=0.3), [kl.Pinned("all")], [liquid])
    solution = problem.solve(0.25)
    x = (np.arange(200) + 0.5) / 200
    uv = np.stack(np.meshgrid(x, x, indexing="ij"), -1)
    moved = solution.displacement(uv)
    (x_u, x_v), (y_u, y_v) = (np.gradient(uv[..., i] + moved[..., i], x, x) for i in (0, 1))
    volume = np.mean((0.3 - moved[..., 2]) * (x_u * y_v - x_v * y_u))
    assert volume > 0.33
    assert lift(solution) == pytest.approx(-volume, rel=1e-4)


@pytest.mark.parallel
def test_a_pressure_may_be_a_function_of_the_coordinates(shell):
    plate, load = kl.rectangle(2.0, 1.0).refined(3, 2), kl.Pressure(lambda x: 3 * x[0] ** 2)
    assert lift(shell(plate, STIFF, [kl.Clamped("all")], [load]).solve()) == pytest.approx(2.0, rel=1e-6)


def test_the_tangent_of_varying_pressures_leaves_a_second_order_remainder(shell):
    loads = [kl.Hydrostatic(2.0, 2.0, up=(1, 0, 1)), kl.Pressure(lambda x: x[0] - x[1])]
    dome = kl.sphere_segment(1.0, (30, 90), 70).refined(3)
    model = shell(dome, kl.Koiter(E=1.0, T=0.01, nu=0.3), [kl.Pinned("v0")], loads)._model
    u, du = np.random.default_rng(0).uniform(-0.02, 0.02, (2, model.size))
    K = model.create_matrix()
    force, (x, slope) = model.assemble(u, 0.8, K), K.createVecs()
    x.array[:] = du
    K.mult(x, slope)
    remainders = [model.assemble(u + h * du, 0.8) - force - h * slope.array for h in (2e-3, 1e-3)]
    coarse, fine = (total(model.comm, r @ r) for r in remainders)
    assert coarse / fine == pytest.approx(16, rel=0.02)


def test_one_number_pulls_across_a_curved_edge(shell):
    ring = kl.annular_sector((1.0, 2.0), 90).refined(4, 3)
    supports = [kl.Symmetry("v0", "y"), kl.Symmetry("v1", "x"), kl.Pinned(surface=True, components="z")]
    solution = shell(ring, STIFF, supports, [kl.Traction(["u0", "u1"], 7.0)]).solve()
    assert solution.evaluate([(0.3, 0.4)])["stress"][0] == pytest.approx(np.diag([7, 7, 0]), abs=1e-3)


@pytest.mark.parametrize(
    "make",
    [
        lambda: kl.Hydrostatic(1.0, np.nan),
        lambda: kl.Hydrostatic(1.0, 0.0, up=(0, 0, 0)),
        lambda: kl.Pressure(1.0, relative_std=-0.1),
        lambda: kl.Traction("u0", np.inf),
    ],
)
def test_bad_loads_are_refused(make):
    with pytest.raises(kl.InputError):
        make()
