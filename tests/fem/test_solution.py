"""Results as DOLFINx functions, on a sphere that has poles, seams and a known answer."""

import dataclasses

import numpy as np
import pytest
import ufl
from dolfinx import fem, io, plot

import dolfinx_klshell as kl

STRETCH = 1.02
TENSION = 1e-3 * (1 - STRETCH**-6)


def inflated(shell, surface, supports):
    return shell(surface, kl.NeoHooke(mu=1.0, T=1e-3), supports, [kl.Pressure(2 * TENSION / STRETCH)]).solve()


@pytest.fixture(params=[2, pytest.param(3, marks=pytest.mark.parallel), (2, 3)], ids=str)
def sphere(request, shell):
    pins = [((0, 0), "xy"), ((1, 0), "xy"), ((0.5, 0), "yz")]
    supports = [kl.Pinned(point=point, components=held) for point, held in pins]
    return inflated(shell, kl.sphere(1).refined((6, 8), request.param), supports)


def check_nodes(fields):
    n = fields["displacement"].function_space.tabulate_dof_coordinates()
    assert fields["displacement"].x.array == pytest.approx((STRETCH - 1) * n.ravel(), abs=2e-4)
    assert fields["stretch"].x.array == pytest.approx(STRETCH, rel=5e-4)
    assert fields["area_stretch"].x.array == pytest.approx(STRETCH**2, rel=5e-4)
    assert fields["curvature"].x.array == pytest.approx(-1 / STRETCH, rel=0.05)  # worst at the poles
    assert fields["mu"].x.array == pytest.approx(1.0)
    tangential = np.eye(3) - n[:, :, None] * n[:, None]
    assert fields["stress"].x.array / TENSION == pytest.approx(tangential.ravel(), abs=0.05)


def test_fields_are_right_and_dolfinx_takes_them(comm, folder, sphere):
    fields = sphere.fields()
    check_nodes(fields)
    check_nodes(sphere.fields(discontinuous=True))

    u = fields["displacement"]
    mesh = u.function_space.mesh
    form = fem.form(ufl.dot(u, ufl.SpatialCoordinate(mesh)) * ufl.dx(degree=6))
    assert comm.allreduce(fem.assemble_scalar(form)) == pytest.approx(4 * np.pi * (STRETCH - 1), rel=0.005)

    with io.VTXWriter(comm, folder / "fields.bp", list(fields.values())) as file:
        file.write(0.0)
    with io.VTKFile(comm, folder / "fields.pvd", "w") as file:
        file.write_function(list(fields.values()))
    _, types, x = plot.vtk_mesh(u.function_space)
    assert comm.allreduce(len(types)) == 48
    assert np.linalg.norm(x, axis=1) == pytest.approx(1)


@pytest.mark.parallel
def test_fields_of_one_cell_leave_ranks_idle(comm, folder, shell):
    supports = [kl.Symmetry("v0", "y"), kl.Symmetry("v1", "x"), kl.Symmetry("u1", "z")]
    fields = inflated(shell, kl.sphere_segment(1, 90, 90).refined(1, 3), supports).fields()
    assert fields["stretch"].x.array == pytest.approx(STRETCH, rel=0.002)
    with io.VTXWriter(comm, folder / "fields.bp", list(fields.values())) as file:
        file.write(0.0)


def test_the_moment_of_a_bent_strip(shell):
    law, loads = kl.Koiter(E=1.2e6, T=0.1, nu=0.0), [kl.Moment("u1", 0.1)]
    solution = shell(kl.rectangle(2, 1).refined(3), law, [kl.Clamped("u0")], loads).solve()
    found = solution.evaluate([[0.4, 0.7]])
    assert found["moment"][0] == pytest.approx(np.diag([0.1, 0, 0]), abs=1e-4)
    assert found["curvature"][0] == pytest.approx([1e-3, 0], abs=1e-6)
    with pytest.raises(kl.InputError, match="not on the surface"):
        solution.displacement([1.2, 0.5])


def test_nodes_crushed_to_no_area_have_no_stress_or_curvature(shell):
    solution = shell(
        kl.rectangle(1, 1).refined(2, 2), kl.Koiter(E=1, T=0.1, nu=0), [kl.Pinned("all")], []
    ).solve()
    flattened = dataclasses.replace(solution, _control=solution.space.bezier.points * [0, -1, 0])
    fields = flattened.fields()
    assert fields["area_stretch"].x.array == pytest.approx(0, abs=1e-12)
    assert np.isfinite(fields["stretch"].x.array).all()
    assert np.isnan(fields["curvature"].x.array).any()
