"""The forward problem: a reference value, balance, units, ranks, and bad input."""

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import fem

import dolfinx_klshell as kl
from dolfinx_klshell.fem.supports import Motion

KOITER = kl.Koiter(E=1e4, T=0.01, nu=0.3)
SQUARE = kl.rectangle(1, 1).refined(4)
PROBES = [[0.3, 0.6], [0.9, 1.0], [1.0, 0.2]]


def vault(comm, length=1.0, force=1.0, elements=(4, 3), pressure=1.0):
    """A vault with a joint and with every kind of load and support, in any units."""
    stress, line = force / length**2, force / length
    surface = kl.cylinder_panel(length, 1.5 * length, 150).refined(elements)
    return kl.ShellProblem(
        kl.ShellSpace(comm, surface),
        kl.Koiter(E=lambda x: 1e3 * stress * (1 + x[1]), T=0.1 * length, nu=0.3),
        supports=[
            kl.Clamped("u0"),
            kl.Symmetry("v0", "z"),
            kl.Pinned(point=(0.7, 0.4), components="y", displacement=(0, 0.05 * length, 0)),
            kl.Elastic("v1", components="x", stiffness=0.3 * stress),
        ],
        loads=[
            kl.Pressure(0.1 * pressure * stress),
            kl.SurfaceLoad((0.02 * stress, 0, 0.03 * stress)),
            kl.Traction("u1", (0, 0.04 * line, 0)),
            kl.Moment("u1", 0.02 * force),
            kl.PointForce((0.4, 0.9), (0.05 * force, 0, 0)),
        ],
    )


def test_the_plate_agrees_with_kratos(shell):
    plate = shell(kl.rectangle(1, 1).refined(32), KOITER, [kl.Pinned("all")], [kl.SurfaceLoad((0, 0, 1))])
    assert plate.solve().displacement([0.5, 0.5])[2] == pytest.approx(0.061770177, abs=1e-9)
    assert plate.factorizations == 1


def test_reactions_balance_the_loads(comm):
    reactions = vault(comm, pressure=0.0).solve().reactions
    area = np.radians(150) * 1.5
    assert sum(reactions.values()) == pytest.approx(
        [-0.02 * area - 0.05, -0.04 * 1.5, -0.03 * area], abs=1e-7
    )
    assert list(reactions) == ["u0", "v0", (0.7, 0.4), "v1"]


def test_reactions_balance_a_pressure_on_the_projected_area(shell):
    sheet = shell(kl.rectangle(2, 2).refined(4), KOITER, [kl.Clamped("all")], [kl.Pressure(3.0)])
    assert [force[2] for force in sheet.solve().reactions.values()] == pytest.approx([-3.0] * 4)


@pytest.mark.parametrize(("length", "force"), [(1e3, 1.0), (1e-9, 1e-15), (1e7, 1e20), (1e6, 1e-12)])
def test_units_do_not_matter(comm, length, force):
    plain, scaled = vault(comm), vault(comm, length, force)
    expected, found = plain.solve(), scaled.solve()
    assert found.displacement(PROBES) / length == pytest.approx(expected.displacement(PROBES), abs=1e-9)
    assert found.reactions["u0"] / force == pytest.approx(expected.reactions["u0"], abs=1e-7)
    assert scaled.factorizations == plain.factorizations


@pytest.mark.parallel
@pytest.mark.parametrize("elements", [(2, 1), (6, 4), (26, 24)], ids=["idle ranks", "small", "coarse first"])
def test_ranks_do_not_matter(comm, elements):
    found = vault(comm, elements=elements).solve(0.02)
    alone = vault(MPI.COMM_SELF, elements=elements).solve(0.02)
    assert found.displacement(PROBES) == pytest.approx(alone.displacement(PROBES), abs=1e-9)
    for place, force in alone.reactions.items():
        assert found.reactions[place] == pytest.approx(force, abs=1e-6)


def test_unloading_and_reversing(comm):
    problem = vault(comm)
    half = problem.solve(0.5).displacement(PROBES)
    problem.solve(1.0)
    assert problem.solve(0.5).displacement(PROBES) == pytest.approx(half, abs=1e-9)
    assert problem.solve(0.0).displacement(PROBES) == pytest.approx(0, abs=1e-10)
    assert problem.solve(-0.2).displacement(PROBES) == pytest.approx(
        vault(comm).solve(-0.2).displacement(PROBES)
    )


def test_a_solution_outlives_a_change_of_material(comm):
    space = kl.ShellSpace(comm, SQUARE)
    E = fem.Constant(space.mesh, 1e4)
    law, loads = KOITER.with_parameters(E=E), [kl.Pressure(1.0)]
    plate = kl.ShellProblem(space, law, supports=[kl.Pinned("all")], loads=loads)
    first = plate.solve(1.0)
    E.value = 2e4
    assert plate.solve(2.0).displacement(PROBES) == pytest.approx(first.displacement(PROBES))
    assert first.evaluate(PROBES)["E"] == pytest.approx(1e4)


def test_supports_may_move_out_of_proportion_to_the_load(shell):
    class ThereAndBack(Motion):
        def control_values(self, mesh, load_factor):
            return np.interp(load_factor, [0, 0.5, 1], [0, 0.2, 0.05]) * mesh.points

    sheet = shell(SQUARE, KOITER, [kl.Pinned("all", displacement=ThereAndBack())], [kl.Pressure(0.1)])
    for load_factor, strain in [(0.5, 0.2), (1.0, 0.05), (0.25, 0.1)]:
        assert sheet.solve(load_factor).displacement([0.5, 0.5])[0] == pytest.approx(strain / 2)


def test_a_plate_on_springs_sinks_evenly(shell):
    supports = [kl.Elastic(surface=True, stiffness=50.0)]
    solution = shell(SQUARE, KOITER, supports, [kl.SurfaceLoad((0, 0, -2))]).solve()
    assert solution.displacement(PROBES)[:, 2] == pytest.approx(-0.04)
    assert solution.reactions["surface"] == pytest.approx([0, 0, 2])


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("supports", "message"),
    [
        ([], "free to move along x"),
        ([kl.Pinned("u0")], r"turn about \(0, 1, 0\)"),
        ([kl.Pinned("all", components="xz")], "move along y"),
        ([kl.Pinned("all"), kl.Symmetry("u0", "y")], "no symmetry edge"),
        ([kl.Pinned("all"), kl.Symmetry("u0", "z")], "no symmetry edge"),
        ([kl.Pinned("u0"), kl.Pinned("v0", displacement=(0, 0, 1))], "different displacement"),
        ([kl.Pinned("top")], "no edge 'top'"),
        ([kl.Pinned("all"), kl.Pinned(point=(2, 0))], "between 0 and 1"),
        ([kl.Pinned("all"), kl.Elastic(point=(0.1, 0.1), stiffness=-1.0)], "must be positive"),
        ([kl.Pressure(1.0)], "given as a support"),
    ],
)
def test_bad_supports_are_refused(shell, supports, message):
    with pytest.raises(kl.InputError, match=message):
        shell(SQUARE, KOITER, supports)


def spring_law(spoil):
    """A linear law whose stress goes through `spoil(stress, strain, values)`."""

    @kl.array_law(parameters=["k"], name="spoilt")
    def law(index):
        return {
            (0, 0, 0): lambda strain, _, k: spoil(k * strain, strain, k),
            (1, 0, 0): lambda strain, _, k: k[:, :, None] * np.eye(6),
            (0, 0, 1): lambda strain, _, k: strain[:, :, None],
        }[index]

    return law(k=lambda x: 1 + x[0] * x[1])


@pytest.mark.parallel
@pytest.mark.parametrize("support", [kl.Pinned, kl.Clamped])
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (
            lambda stress, _, k: np.where(k > 1.9, np.nan, stress),
            r"'spoilt' returns NaN.*\(0.97\d+, 0.97\d+\)",
        ),
        (lambda stress, _, k: stress[:, :3] if k.max() > 1.9 else stress, "'spoilt' returned the shape"),
    ],
    ids=["NaN", "shape"],
)
def test_a_law_that_fails_in_one_corner_is_reported_everywhere(shell, support, spoil, message):
    with pytest.raises(kl.InputError, match=message):
        shell(SQUARE, spring_law(spoil), [support("all")], [kl.Pressure(1.0)]).solve()


def test_a_law_that_fails_on_the_way_ends_at_the_last_good_load(shell):
    law = spring_law(lambda stress, strain, _: np.where(strain[:, :1] > 0.1, np.nan, stress))
    supports = [kl.Clamped("u0"), kl.Pinned("u1", displacement=(0.3, 0, 0))]
    sheet = shell(kl.rectangle(1, 1).refined(2), law, supports)
    with pytest.raises(kl.ConvergenceError, match="'spoilt' returns NaN"):
        sheet.solve()
    assert 0.2 < sheet.solution.load_factor < 0.32
