"""Trimmed shells and joints between unlike meshes, against closed forms, published values and statics."""

import numpy as np
import pytest
import trimmed_shells as studies
from dolfinx import fem

import dolfinx_klshell as kl
from dolfinx_klshell._parallel import total
from dolfinx_klshell.geometry import BezierMesh

LAW = kl.Koiter(E=1e4, T=0.01, nu=0.0)
EI = 1e4 * 0.01**3 / 12
TURN = np.array([[0.8, 0.6], [-0.6, 0.8]])  # rows: along and across an oblique strip


def strip(degree=3, elements=9):
    """A strip of 1 × 0.3 that lies obliquely in its patch, with the ends "root" and "tip"."""
    corners = np.array([[0, 0], [1, 0], [1, 0.3], [0, 0.3]]) @ TURN
    surface = kl.rectangle((-0.3, 0.9), (-0.1, 0.9)).trimmed(kl.Polygon(corners))
    surface = surface.with_edge("root", between=corners[[3, 0]]).with_edge("tip", between=corners[[1, 2]])
    return surface.refined(elements, degree)


def place(surface, x):
    return surface.project(x)[0]


def assert_first_order(errors, refinement):
    """The errors on two meshes fall as the element size does, and so extrapolate to zero."""
    assert errors[0] / errors[1] == pytest.approx(refinement, rel=0.1)


def test_nafems_le1():
    assert studies.elliptic_membrane() == pytest.approx(92.7, rel=0.01)


@pytest.mark.parallel
def test_the_roof_cut_obliquely_and_in_unlike_halves():
    assert studies.oblique_roof(12) == pytest.approx(studies.ROOF, rel=0.005)
    assert studies.roof_in_halves() == pytest.approx(studies.ROOF, rel=0.005)


@pytest.mark.parametrize(("degree", "meshes", "rate"), [(2, (12, 24), 2), (3, (7, 14), 4)])
def test_a_clamped_disc_converges_at_the_full_rate(degree, meshes, rate):
    coarse, fine = (studies.clamped_disc(studies.discs()["trimmed"], n, degree) for n in meshes)
    assert np.log2(coarse / fine) > 0.92 * rate


@pytest.mark.parametrize("held", [False, True])
def test_slivers_change_nothing(held):
    values = studies.sliding_window(np.array([0, 1e-8, -1e-8, 1e-12]), 8, held=held)
    assert values == pytest.approx(values[0], rel=1e-3)


@pytest.mark.parallel
def test_an_oblique_cantilever_bends_and_stretches_as_a_beam(shell):
    surface, along = strip(), np.r_[TURN[0], 0]
    tip = place(surface, np.array([[1, 0], [1, 0.3]]) @ TURN)
    bent = shell(surface, LAW, [kl.Clamped("root")], [kl.Traction("tip", (0, 0, 1))]).solve(1e-8)
    assert bent.displacement(tip)[:, 2] == pytest.approx(1e-8 / (3 * EI), rel=1e-4)
    assert bent.reactions["root"] == pytest.approx([0, 0, -0.3e-8], abs=1e-13)

    pulled = shell(surface, LAW, [kl.Clamped("root"), kl.Pinned("tip", displacement=1e-6 * along)]).solve()
    assert pulled.reactions["tip"] == pytest.approx(100 * 0.3e-6 * along, rel=1e-4, abs=1e-12)
    assert pulled.evaluate(tip)["stretch"][:, 0] - 1 == pytest.approx(1e-6, rel=1e-3)

    sprung = shell(surface, LAW, [kl.Elastic("outer", stiffness=1e-9)], [kl.SurfaceLoad(1e-15 * along)])
    assert sprung.solve().displacement(tip[0]) == pytest.approx(1e-6 * 0.3 / 2.6 * along, rel=0.2, abs=1e-12)


def test_a_strip_of_two_unlike_patches_rolls_up(shell):
    (patch,) = kl.rectangle(1, 0.1).patches
    halves = [kl.Trim([[end, 0], [0.45, 0], [0.55, 1], [end, 1]]) for end in (0, 1)]
    surface = kl.Surface([patch.trimmed(half) for half in halves]).refined([[9, 1], [13, 2]], 4)
    solution = shell(surface, LAW, [kl.Clamped("0:u0")], [kl.Moment("1:u1", 2 * EI)]).solve()
    assert solution.displacement((3, 0.5)) == pytest.approx(
        [np.sin(2) / 2 - 1, 0, (1 - np.cos(2)) / 2], abs=5e-4
    )


@pytest.mark.parallel
def test_a_rib_on_a_face_turns_with_it(shell):
    """A moment at the middle of a hinged beam turns it by M L / 12 EI."""
    (face,) = kl.rectangle(1, 0.2).patches
    rib = kl.Patch(face.knots, [[[0.5, y, z] for y in (0, 0.2)] for z in (0, 0.3)])
    supports, loads = [kl.Pinned("0:u0"), kl.Pinned("0:u1", components="z")], [kl.Traction("1:u1", (1, 0, 0))]
    tips = [
        shell(kl.Surface([face, rib]).refined([[n, 2], [2, 3]], 3), LAW, supports, loads)
        .solve(1e-8)
        .displacement((3, 0.5))[0]
        for n in (15, 31)
    ]
    assert_first_order(np.array(tips) / (1e-8 * (0.09 / 12 + 0.009) / EI) - 1, 31 / 15)


def test_no_force_crosses_a_slit_that_is_narrower_than_a_cell(shell):
    slit = kl.Polygon([[-1, 0.45], [2, 0.45], [2, 0.451], [-1, 0.451]])
    surface = kl.rectangle(1, 1).trimmed(holes=[slit]).with_edge("tip", box={"x": 1, "y": [0, 0.45]})
    solution = shell(
        surface.refined(3, 3), LAW, [kl.Clamped("u0")], [kl.Traction("tip", (0, 0, 1e-8))]
    ).solve()
    below, above, within = solution.displacement([(1, 0.45), (1, 0.451), (1, 0.4505)])[:, 2]
    assert (below, above) == pytest.approx((1e-8 / (3 * EI), 0), rel=1e-3)
    assert np.isnan(within)
    with pytest.raises(kl.InputError, match=r"the piece with patch 0 at \(.*free to move"):
        shell(surface.refined(3, 3), LAW, [kl.Clamped("tip")])


@pytest.mark.parallel
def test_a_disc_on_a_glued_pad_tends_to_the_annular_plate(shell):
    """For q = D, w = r⁴/64 − r² ln(r)/8 + c₀ + c₁ r² + c₂ ln r, level at r = a, free at r = 1."""
    a, angles = 0.4, np.arange(12) * np.pi / 6
    c1, c2 = np.linalg.solve([[2 * a, 1 / a], [2, -1]], [a * (2 * np.log(a) + 1) / 8 - a**3 / 16, 3 / 16])
    sag = 1e-8 * ((1 - a**4) / 64 + c1 * (1 - a**2) + (a**2 / 8 - c2) * np.log(a))
    pad, disc = kl.Circle((0, 0), a, name="pad"), studies.discs()["trimmed"]
    rim = place(disc, 0.99999 * np.column_stack([np.cos(angles), np.sin(angles)]))

    def error(surface, support):
        solution = shell(surface, LAW, [support("pad")], [kl.SurfaceLoad((0, 0, EI))]).solve(1e-8)
        assert solution.reactions["pad"][2] == pytest.approx(-1e-8 * EI * surface.area)
        return solution.displacement(rim)[:, 2].mean() / sag - 1

    assert_first_order([error(disc.with_region("pad", pad).refined(n, 3), kl.Pinned) for n in (12, 24)], 2)
    assert abs(error(disc.trimmed(holes=[pad]).refined(24, 3), kl.Clamped)) < 1e-3


@pytest.mark.parallel
def test_a_bedded_pad_sinks_by_its_load(shell):
    pad, plate, weight = kl.Circle((0.4, 0.5), 0.2), kl.rectangle(1, 1), kl.SurfaceLoad((0, 0, 1e-8))
    bedded = shell(
        plate.with_region("pad", pad).refined(5), LAW, [kl.Elastic("pad", stiffness=1e-6)], [weight]
    )
    assert bedded.solve(1e-4).displacement((0.4, 0.5))[2] == pytest.approx(1e-6 / (0.04 * np.pi), rel=1e-3)


def test_a_trimmed_shell_that_already_carries_load_unloads_to_its_first_shape(shell):
    flat, supports, loads = studies.discs()["trimmed"].refined(8, 3), [kl.Clamped("all")], [kl.Pressure(0.02)]
    first = shell(flat, LAW, supports, loads).solve(0.5)
    bulged = first.space.bezier.displaced(first._control)
    solution = shell(bulged, LAW, supports, loads, reference_load_factor=0.5).solve(0.5)
    uv = flat.triangulation(5)[0]
    assert abs(solution.unloaded_surface.evaluate(uv)[:, 2]).max() < 0.01 * first.displacement((0.5, 0.5))[2]


def test_supports_that_disagree_on_a_curve_are_refused(shell):
    with pytest.raises(kl.InputError, match="different displacement"):
        shell(strip(), LAW, [kl.Pinned("outer"), kl.Pinned("tip", displacement=(1, 0, 0))])


@pytest.mark.parallel
def test_fields_live_on_the_outline(shell, comm):
    surface = kl.tube(1, 3).trimmed(holes=[kl.Circle((1, 0, 1.5), 0.5)]).refined((8, 4), 3)
    lifted = kl.Pinned(["v0", "hole1"], displacement=(0, 0, 0.1))
    u = shell(surface, LAW, [lifted]).solve().fields()["displacement"]
    assert u.x.array.reshape(-1, 3) == pytest.approx(np.tile([0, 0, 0.1], (len(u.x.array) // 3, 1)), abs=1e-6)
    domain = u.function_space.mesh
    corners = domain.geometry.x[domain.geometry.dofmaps[0][: domain.topology.index_map(2).size_local, :3]]
    area = np.linalg.norm(np.cross(*(corners[:, 1:] - corners[:, :1]).swapaxes(0, 1)), axis=1).sum() / 2
    assert total(comm, area) == pytest.approx(surface.area, rel=0.03)  # of the chords
    assert (
        np.linalg.norm(domain.geometry.x[:, 1:] - [0, 1.5], axis=1)[domain.geometry.x[:, 0] > 0].min(
            initial=1
        )
        > 0.499
    )


def test_a_field_passes_exactly_to_a_finer_mesh():
    coarse, fine = BezierMesh(strip(2, 4)), BezierMesh(strip(2, 8))
    uv = fine.rule(np.arange(fine.num_cells))[0].reshape(-1, 2)
    values = np.sin(3 * coarse.points)
    assert fine.evaluate(fine.transfer(coarse, values), uv) == pytest.approx(
        coarse.evaluate(values, uv), abs=1e-3
    )


@pytest.mark.parallel
def test_a_window_of_any_shape_follows_its_measured_outline(shell, comm):
    law, load = kl.Koiter(E=1e4, T=0.02, nu=0.3), [kl.Pressure(0.3)]
    whole = shell(kl.rectangle(1, 1).refined(12, 3), law, [kl.Pinned("all")], load).solve()
    uv = np.random.default_rng(0).uniform(0, 1, (6000, 2))
    data = kl.Measurement(whole.space.surface.evaluate(uv), whole.displacement(uv))
    ell = kl.Polygon([[0.1, 0], [0.9, 0], [0.9, 0.5], [0.55, 0.5], [0.55, 0.85], [0.1, 0.85]])
    window = kl.rectangle(1, 1).trimmed(ell, [kl.Circle((0.3, 0.3), 0.08)]).refined(11, 3)
    found = shell(window, law, [kl.Measured("all", data)], load).solve().displacement(uv)
    error = np.nanmax(abs(found - whole.displacement(uv)))
    assert error < 3e-3 * abs(whole.displacement(uv)).max()


@pytest.mark.parallel
def test_the_reaction_of_a_curve_has_the_derivatives_that_it_claims(comm):
    space = kl.ShellSpace(comm, strip(2, 5))
    E = fem.Function(kl.material_space(space, 2))
    E.x.array[:] = 1e4
    model = kl.ShellProblem(space, kl.Koiter(E=E, T=0.01, nu=0.3), supports=[kl.Clamped("root")])._model
    field, restraints = model.material.field(E), model.restraints
    u, du = (np.sin(k * space.bezier.points[space.layout.owned]).ravel() for k in (1, 2))
    value, by_u, by_field = restraints.spring_reaction("root", 0, u, 1.0, [field])
    assert total(comm, value) == pytest.approx(restraints.reactions(0 * u, u, 1.0)["root"][0])

    change = np.arange(9.0)
    field.values = field.values + change
    model.update_material()
    assert total(comm, restraints.spring_reaction("root", 0, u, 1.0, [])[0] - value) == pytest.approx(
        total(comm, by_field @ change), rel=1e-6
    )
    field.values = field.values - change
    model.update_material()
    moved = restraints.spring_reaction("root", 0, u + du, 1.0, [])[0]
    assert total(comm, moved - value) == pytest.approx(total(comm, by_u @ du))
