"""Taylor remainders of the tangent and of the material sensitivities, and invariance under rigid motion."""

import numpy as np
import pytest
from dolfinx import fem
from scipy.spatial.transform import Rotation

import dolfinx_klshell as kl
from dolfinx_klshell._parallel import total
from dolfinx_klshell.fem.assembly.mortar import Hinge, Tie

KNOTS = [0.15, 0.6], [0.3, 0.45]
KOITER = kl.Koiter(E=10.0, T=0.2, nu=0.3)
HELD = [kl.Pinned("v0")]
LAWS = [
    KOITER,
    kl.NeoHookeCanham(mu=1.0, c=0.05),
    kl.NeoHooke(mu=3.0, T=0.2),
    kl.MooneyRivlin(c1=1.0, c2=0.5, T=0.2),
    kl.Ogden(mu=3.0, alpha=3.5, T=0.2),
    kl.GasserOgdenHolzapfel(mu=3.0, k1=2.0, k2=1.5, angle=35.0, kappa=0.1, T=0.2),
    kl.NeoHooke(mu=3.0, T=0.2).prestretched(1.2, 1.1),
]
TERMS = {
    "pressure": (HELD, [kl.Pressure(0.7)]),
    "dead": (
        HELD,
        [kl.SurfaceLoad((1, 2, 3)), kl.Traction("u1", (3, 1, 2)), kl.PointForce((0.3, 0.8), (1, 0, 1))],
    ),
    "moment": (HELD, [kl.Moment(["u0", "u1", "v1"], 0.4)]),
    "hinge": ([kl.Clamped(["v0", "u1"])], []),
    "symmetry": ([kl.Symmetry("v0", "y"), kl.Symmetry("u1", "z"), kl.Pinned("v1")], []),
    "pin": ([*HELD, kl.Pinned(point=(0.4, 0.7), components="xz", displacement=(0.1, 0, 0))], []),
    "springs": (
        [kl.Elastic("u1", stiffness=3.0), kl.Elastic(surface=True, components="z", stiffness=2.0)],
        [],
    ),
}


def dome(degree=2, azimuth=70):
    """A rational, doubly curved surface with uneven knots. Beyond 120° it has a joint."""
    return kl.sphere_segment(1.0, (30, 90), azimuth).refined(degree=degree, knots=KNOTS)


def folded():
    """Two rational patches that meet at a kink, with their edges running against each other."""
    patch = kl.sphere_segment(1.0, (30, 70), 70).patches[0]
    mirrored = patch.points * [1, 1, -1] + [0, 0, 2 * np.cos(np.radians(70))]
    return kl.Surface([patch, kl.Patch(patch.knots, mirrored[:, ::-1], patch.weights)]).refined(2)


def trimmed():
    """The dome with a hole and a notch, as two patches whose unlike meshes meet on a slanted line."""
    (patch,) = kl.sphere_segment(1.0, (30, 90), 70).patches
    hole = 0.1 * np.array([[np.cos(a), np.sin(a)] for a in np.linspace(0, 2 * np.pi, 400)]) + [0.2, 0.5]
    left = kl.Trim([(None, [[0.4, 1], [0, 1], [0, 0]]), (None, [[0.6, 0]])], [hole])
    right = kl.Trim(
        [(None, [[0.4, 1], [0.6, 0], [1, 0]]), ("notch", [[1, 0.6], [0.8, 0.8]]), (None, [[0.8, 1]])]
    )
    return kl.Surface([patch.trimmed(left), patch.trimmed(right)]).refined([[3, 4], [5, 3]])


def random_state(model, seed):
    """A stretched and wrinkled state, the same on any number of ranks."""
    points = model.space.bezier.points
    net = 0.2 * points + np.random.default_rng(seed).uniform(-0.004, 0.004, points.shape)
    return net[model.space.layout.owned].ravel()


def assert_second_order(comm, remainder):
    sizes = np.sqrt([total(comm, (remainder(h) ** 2).sum()) for h in (4e-3, 2e-3, 1e-3)])
    assert np.log2(sizes[:-1] / sizes[1:]) == pytest.approx(2, abs=0.05)


def check_tangent(model):
    u, du = random_state(model, 1), 3 * random_state(model, 2) - 2.5 * random_state(model, 3)
    K = model.create_matrix()
    force = model.assemble(u, 0.8, K)
    x, slope = K.createVecs()
    x.array[:] = du
    K.mult(x, slope)
    assert_second_order(model.comm, lambda h: model.assemble(u + h * du, 0.8) - force - h * slope.array)


def check_sensitivity(model, source):
    u, field = random_state(model, 1), model.material.field(source)
    values, force = field.values, model.assemble(u, 0.8)
    change = values * np.random.default_rng(4).uniform(0.5, 1.5, len(values))
    slope = model.sensitivities(u, 0.8, [field])[0] @ change

    def moved(h):
        field.values = values + h * change
        model.update_material()
        return model.assemble(u, 0.8)

    # Many forces are linear in a parameter and leave no remainder, so take the central difference.
    error = (moved(1e-4) - moved(-1e-4)) / 2e-4 - slope
    assert total(model.comm, error @ error) < 1e-12 * total(model.comm, slope @ slope)
    assert np.array_equal(moved(0.0), force)


def as_field(space, value):
    function = fem.Function(kl.material_space(space, (2, 3)))
    function.interpolate(lambda x: value * (1 + 0.05 * np.sin(3 * x[0] + x[1])))
    return function


@pytest.mark.parametrize("law", LAWS, ids=lambda law: law.name)
def test_tangent_and_sensitivities_of_laws(comm, law):
    surface = kl.annular_sector((0.5, 1), 70).refined(knots=KNOTS) if law.requires_flat else dome()
    space = kl.ShellSpace(comm, surface)
    fields = {name: as_field(space, value) for name, value in law.parameters.items()}
    model = kl.ShellProblem(space, law.with_parameters(**fields), supports=[kl.Pinned("u0")])._model
    check_tangent(model)
    for source in fields.values():
        check_sensitivity(model, source)


@pytest.mark.parametrize("degree", [2, 3, (2, 3)], ids=str)
@pytest.mark.parametrize("term", TERMS)
def test_tangent_of_loads_and_supports(shell, term, degree):
    check_tangent(shell(dome(degree), KOITER, *TERMS[term])._model)


@pytest.mark.parallel
@pytest.mark.parametrize("surface", [dome(3, 200), dome((2, 3), 360), folded()], ids=["C0", "seam", "kink"])
def test_tangent_of_joints(shell, surface):
    check_tangent(shell(surface, KOITER, [kl.Pinned("all")])._model)


@pytest.mark.parallel
@pytest.mark.parametrize("term", ["hinge", "symmetry", "pin", "joint", "springs"])
def test_sensitivities_of_supports_and_joints(comm, term):
    space = kl.ShellSpace(comm, folded() if term == "joint" else dome((2, 3)))
    E, T, k = as_field(space, 10.0), as_field(space, 0.2), as_field(space, 3.0)
    nu = fem.Constant(space.mesh, 0.3)
    own = {"joint": [kl.Pinned("all")], "springs": [kl.Elastic(["u1", "v0"], stiffness=k)]}
    model = kl.ShellProblem(
        space, kl.Koiter(E=E, T=T, nu=nu), supports=own.get(term) or TERMS[term][0]
    )._model
    for source in [k] if term == "springs" else [E, T, nu]:
        check_sensitivity(model, source)


@pytest.mark.parallel
def test_tangent_and_sensitivities_on_trimmed_cells_and_joints(comm):
    space = kl.ShellSpace(comm, trimmed())
    E, T, k = as_field(space, 10.0), as_field(space, 0.2), as_field(space, 3.0)
    supports = [kl.Clamped("hole1"), kl.Symmetry("0:v0", "y"), kl.Elastic("notch", stiffness=k)]
    loads = [kl.Pressure(0.7), kl.Moment("notch", 0.4)]
    model = kl.ShellProblem(space, kl.Koiter(E=E, T=T, nu=0.3), supports=supports, loads=loads)._model
    assert len(space.bezier.extension.cells)
    # The stiff springs would hide an error in the softer terms, so these are also taken one by one.
    terms = model._terms
    for model._terms in (terms, [], *([term] for term in terms if not isinstance(term, Tie))):
        model.update_material()
        check_tangent(model)
    model._terms = terms
    for source in (E, T, k):
        check_sensitivity(model, source)


def test_springs_on_curves_keep_the_tangent_symmetric(shell):
    model = shell(trimmed(), KOITER, [kl.Clamped("hole1"), kl.Symmetry("0:v0", "y")])._model
    K, points = model.create_matrix(), model.space.bezier.points[model.space.layout.owned]
    model._terms = [term for term in model._terms if isinstance(term, Hinge)]
    model.assemble(random_state(model, 1), 0.8, K)
    x, y, z = K.createVecRight(), K.createVecLeft(), K.createVecLeft()
    x.array[:] = np.sin(40 * points).ravel()
    K.mult(x, y)
    K.multTranspose(x, z)
    assert (y - z).norm() < 1e-12 * y.norm()


def test_a_large_rigid_motion_leaves_joints_and_slivers_slack(shell):
    model = shell(trimmed(), KOITER, [kl.Pinned(["0:v0", "0:u0"])])._model
    points = model.space.bezier.points[model.space.layout.owned]
    moved = Rotation.from_rotvec([1.0, -2.0, 1.5]).apply(points) + np.array([3, 4, 5])
    strained = abs(model.assemble((0.01 * points).ravel(), 0.0)).max()
    assert abs(model.assemble((moved - points).ravel(), 0.0)).max() < 1e-5 * strained


@pytest.mark.parametrize("law", [KOITER, LAWS[2]], ids=lambda law: law.name)
@pytest.mark.parametrize("surface", [dome(3), dome(2, 360), folded()], ids=["smooth", "seam", "kink"])
def test_a_large_rigid_motion_gives_no_force(shell, surface, law):
    model = shell(surface, law, [kl.Pinned("all")])._model
    points = model.space.bezier.points[model.space.layout.owned]
    moved = Rotation.from_rotvec([1.0, -2.0, 1.5]).apply(points) + np.array([3, 4, 5])
    assert abs(model.assemble((moved - points).ravel(), 0.0)).max() < 1e-10
    assert abs(model.assemble((0.01 * points).ravel(), 0.0)).max() > 1e-3
