"""A loaded reference surface, against the same shell loaded from its true unloaded shape."""

import numpy as np
import pytest

import dolfinx_klshell as kl
from dolfinx_klshell._parallel import total
from dolfinx_klshell.fem.assembly.natural_strain import Rest
from dolfinx_klshell.fem.assembly.relief import Relief, Shift

POINTS = np.array([[0.3, 0.4], [0.55, 0.8], [0.75, 0.25]])
RUBBER = kl.NeoHooke(mu=3.0, T=0.05)
KOITER = kl.Koiter(E=10.0, T=0.05, nu=0.3)
FIBRES = kl.GasserOgdenHolzapfel(mu=3.0, k1=2.0, k2=1.5, angle=35.0, kappa=0.1, T=0.05)


def dome():
    return kl.sphere_segment(1.0, (30, 90), 70).refined(4)


def folded():
    patch = kl.sphere_segment(1.0, (30, 70), 70).patches[0]
    mirrored = patch.points * [1, 1, -1] + [0, 0, 2 * np.cos(np.radians(70))]
    return kl.Surface([patch, kl.Patch(patch.knots, mirrored[:, ::-1], patch.weights)]).refined(3)


def trimmed():
    turn = np.linspace(0, 2 * np.pi, 100, endpoint=False)
    loop = 0.5 + np.column_stack([0.47 * np.cos(turn), 0.45 * np.sin(turn)])
    patch = kl.sphere_segment(1.0, (30, 90), 70).patches[0]
    return kl.Surface(kl.Patch(patch.knots, patch.points, patch.weights, kl.Trim(loop))).refined(6)


def sheet():
    return kl.rectangle(1.0, 1.4).refined(6)


INFLATED = [kl.Pinned("all")], [kl.Pressure(0.1)]
CASES = {
    "koiter": (dome, KOITER, *INFLATED),
    "rubber": (dome, RUBBER, *INFLATED),
    "fibres": (dome, FIBRES, *INFLATED),
    "prestretch": (dome, RUBBER.prestretched(1.02, 1.01), *INFLATED),
    "membrane": (dome, RUBBER.membrane(), *INFLATED),
    "trimmed": (trimmed, KOITER, *INFLATED),
    "trimmed clamp": (trimmed, RUBBER, [kl.Clamped("outer")], INFLATED[1]),
    "kink": (folded, KOITER, *INFLATED),
    "clamp and liquid": (dome, RUBBER, [kl.Clamped("all")], [kl.Hydrostatic(0.05, 2.0)]),
    "pin": (
        dome,
        KOITER,
        [*INFLATED[0], kl.Pinned(point=(0.4, 0.7), displacement=(0.03, 0, 0))],
        INFLATED[1],
    ),
    "grips": (sheet, RUBBER, [kl.Clamped("u0"), kl.Clamped("u1", displacement=(0.5, 0, 0))], []),
    "rolled": (sheet, KOITER, [kl.Clamped("u0")], [kl.Moment("u1", 2e-4)]),
    "bulge": (sheet, kl.NeoHookeCanham(mu=1.0, c=1e-5), [kl.Pinned("all")], [kl.Pressure(2.0)]),
    "thin bulge": (sheet, kl.Koiter(E=1e3, T=2e-3, nu=0.3), [kl.Clamped("all")], [kl.Pressure(0.2)]),
}


def imaged(solution):
    """The surface of a solution, to be taken as given."""
    return solution.space.bezier.displaced(solution._control)


def round_trip(shell, name):
    surface, *rest = CASES[name]
    truth = shell(surface(), *rest)
    first, last = truth.solve(0.4), truth.solve(1.0)
    problem = shell(imaged(first), *rest, reference_load_factor=0.4)
    given, final = problem.solve(0.4), problem.solve(1.0)

    has_penalty = name in ("trimmed", "trimmed clamp", "kink", "clamp and liquid", "pin", "thin bulge")
    tolerance = 5e-3 if has_penalty else 1e-5  # their stiffness follows the given surface
    moved = last.displacement(POINTS) - first.displacement(POINTS)
    assert abs(given.displacement(POINTS)).max() < 1e-8
    assert abs(final.displacement(POINTS) - moved).max() < tolerance * abs(moved).max()
    found, before, after = final.evaluate(POINTS), first.evaluate(POINTS), last.evaluate(POINTS)
    for computed, exact in [
        (found["prestress"], before["stress"]),
        (found["unloading"], -before["displacement"]),
        (final.unloaded_surface.evaluate(POINTS), surface().evaluate(POINTS)),
        *((found[key], after[key]) for key in ("stress", "stretch", "area_stretch")),
    ]:
        assert abs(computed - exact).max() < tolerance * abs(exact).max()
    assert bool(final._remarks) == (name in ("membrane", "bulge", "thin bulge"))


@pytest.mark.parametrize("name", CASES)
def test_the_unloaded_shape_and_the_prestress_come_back(shell, name):
    round_trip(shell, name)


@pytest.mark.parallel
@pytest.mark.parametrize("name", ["kink", "trimmed", "bulge"])
def test_they_come_back_on_any_number_of_ranks(shell, name):
    round_trip(shell, name)


@pytest.mark.parallel
@pytest.mark.parametrize("form", ["exact", "flat", "linear"])
def test_the_derivative_by_the_unloaded_shape_leaves_a_second_order_remainder(shell, form):
    supports = [kl.Clamped("0:v0"), kl.Elastic("1:u0", stiffness=0.3), kl.Pinned(point=(0.4, 0.7))]
    law = FIBRES.with_parameters(T=0.3)
    model = shell(folded(), law, supports, [kl.Pressure(0.1)], reference_load_factor=0.5)._model
    layout, points = model.space.layout, model.space.bezier.points
    u, w, dw, adjoint = (
        (scale * points + noise)[layout.owned].ravel()
        for scale, noise in zip(
            [0.1, -0.1, 0.1, 0],
            np.random.default_rng(0).uniform(-0.004, 0.004, (4, *points.shape)),
            strict=True,
        )
    )

    def force(step):
        model.set_rest(Rest(layout.with_ghosts(w + step * dw), 0.0, form, np.array([0.6, 0.0, 0.8])))
        return model.assemble(u, 0.8)

    start, relief = force(0.0), Relief(model)
    relief.assemble(u, 0.8, *np.empty((2, 0, model.size)))
    slope = relief.forces(Shift(-dw[:, None], np.zeros(1)))[:, 0]
    coarse, fine = (total(model.comm, np.sum((force(h) - start - h * slope) ** 2)) for h in (2e-3, 1e-3))
    assert coarse / fine == pytest.approx(16, rel=0.02)
    pulled = relief.transposed(adjoint[:, None], np.empty((0, 1))).v[:, 0]
    assert total(model.comm, -dw @ pulled) == pytest.approx(total(model.comm, adjoint @ slope), rel=1e-10)


def test_a_level_below_the_reference_goes_back_along_the_path(shell):
    truth = shell(dome(), RUBBER, *INFLATED)
    low, given = truth.solve(0.2), truth.solve(0.6)
    problem = shell(imaged(given), RUBBER, *INFLATED, reference_load_factor=0.6)
    moved = low.displacement(POINTS) - given.displacement(POINTS)
    assert problem.solve(0.2).displacement(POINTS) == pytest.approx(moved, abs=1e-8)
    *_, last = problem.follow_path(0.0, step=0.5)
    assert last.displacement(POINTS) == pytest.approx(-given.displacement(POINTS), abs=1e-8)


def test_a_reference_load_of_zero_changes_nothing(shell):
    plain, zero = (shell(dome(), RUBBER, *INFLATED, **more) for more in ({}, {"reference_load_factor": 0}))
    assert np.array_equal(plain.solve()._control, zero.solve()._control)
    assert plain.factorizations == zero.factorizations


@pytest.mark.parametrize(
    ("surface", "law", "pressure"),
    [(dome, RUBBER, 1.5), (sheet, kl.Koiter(E=1e3, T=2e-3, nu=0.3), 0.2), (sheet, RUBBER.membrane(), 0.1)],
    ids=["too soft", "flat plate", "flat membrane"],
)
def test_a_load_that_the_surface_cannot_carry_is_named(shell, surface, law, pressure):
    problem = shell(surface(), law, [kl.Pinned("all")], [kl.Pressure(pressure)], reference_load_factor=0.5)
    with pytest.raises(kl.InputError, match=r"cannot carry reference_load_factor = 0\.5"):
        problem.solve()
