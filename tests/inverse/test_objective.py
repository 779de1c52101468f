import numpy as np
import pytest
from dolfinx import fem
from scipy import optimize
from scipy.spatial.transform import Rotation

import dolfinx_klshell as kl

pytestmark = pytest.mark.parallel


class Dome:
    """A rational, doubly curved shell with every kind of unknown, and two levels with their own points."""

    def __init__(self, comm, sheet, rigid_motion="keep", components=3):
        surface = kl.sphere_segment(1.0, (20, 65), (0, 50)).refined((4, 3), 2)
        space = kl.ShellSpace(comm, surface)
        E = sheet.function(
            kl.material_space(space, knots=([0, 0.3, 1], [0, 1])), lambda x: 100 * sheet.bump(x)
        )
        T = sheet.function(
            kl.material_space(space, (1, 2), piecewise_constant=True), lambda x: 0.03 + 0.02 * x[1]
        )
        nu, spring = fem.Constant(space.mesh, 0.3), fem.Constant(space.mesh, 20.0)
        supports = [
            kl.Clamped("u0"),
            kl.Pinned("u1", displacement=(0.01, 0, 0)),
            kl.Elastic("v0", stiffness=spring),
        ]
        self.problem = kl.ShellProblem(
            space, kl.Koiter(E=E, T=T, nu=nu), supports=supports, loads=[kl.Pressure(0.5)]
        )
        self.unknowns = [
            kl.Unknown(E, (10, 1e3)),
            kl.Unknown(T, (0.01, 0.1)),
            kl.Unknown(nu, (0, 0.5)),
            kl.Unknown(spring, (1, 100)),
        ]
        rng = np.random.default_rng(1)
        self.uv = [rng.uniform(size=(n, 2)) for n in (40, 55)]
        self.measurements = [
            kl.Measurement(
                surface.evaluate(uv),
                rng.normal(0.02, 0.01, (len(uv), components)),
                load_factor,
                reactions={"u1": {"x": 0.1, "z": -0.2}, "u0": {"y": 0.05}},
                weights=rng.uniform(0.5, 2, (len(uv), components)),
            )
            for uv, load_factor in zip(self.uv, (1.0, 0.5), strict=True)
        ]
        experiment = kl.Experiment(self.problem, self.measurements, rigid_motion=rigid_motion)
        self.objective = kl.Objective(experiment, self.unknowns)
        self.direction = rng.uniform(-1, 1, len(self.objective.start))

    def residuals(self, x, move=lambda points, u, measurement: u):
        """The objective's residual vector, point by point from plain forward solves."""
        self.objective.apply(x)
        fields, forces, measured_forces = [], [], []
        for uv, m in zip(self.uv, self.measurements, strict=True):
            solution = self.problem.solve(m.load_factor)
            u = move(m.points, solution.displacement(uv), m)[:, : m.displacements.shape[1]]
            fields.append(np.sqrt(m.weights) * (u - m.displacements))
            for edge, force in m.reactions.items():
                forces += [solution.reactions[edge]["xyz".index(axis)] for axis in force]
                measured_forces += force.values()
        norm = np.sqrt(sum(np.sum(m.weights * m.displacements**2) for m in self.measurements))
        excess = np.subtract(forces, measured_forces) / np.linalg.norm(measured_forces)
        return np.r_[np.concatenate(fields).ravel() / norm, excess]


def test_value_and_hessian_match_a_pointwise_computation(comm, sheet):
    dome = Dome(comm, sheet)
    x, d = dome.objective.start, dome.direction
    assert dome.objective.value(x) == pytest.approx(0.5 * np.sum(dome.residuals(x) ** 2), rel=1e-8)
    slope = (dome.residuals(x + 1e-4 * d) - dome.residuals(x - 1e-4 * d)) / 2e-4
    assert d @ dome.objective.hessian_times(x, d) == pytest.approx(slope @ slope, rel=1e-4)


@pytest.mark.parametrize(("rigid_motion", "components"), [("keep", 3), ("remove", 3), ("remove", 2)])
def test_gradient_has_a_second_order_taylor_remainder(comm, sheet, rigid_motion, components):
    dome = Dome(comm, sheet, rigid_motion, components)
    f, x, d = dome.objective, dome.objective.start, dome.direction
    value, slope = f.value(x), f.gradient(x) @ d
    remainders = [abs(f.value(x + h * d) - value - h * slope) for h in (4e-3, 1e-3, 2.5e-4)]
    assert np.log(np.divide(remainders[:-1], remainders[1:])) / np.log(4) == pytest.approx(2, abs=0.05)


def test_removed_rigid_motion_is_the_best_one(comm, sheet):
    def best_move(points, u, measurement):
        def moved(p):
            return Rotation.from_rotvec(p[3:]).apply(points + u) + p[:3] - points

        def residuals(p):
            return (np.sqrt(measurement.weights) * (moved(p) - measurement.displacements)).ravel()

        return moved(optimize.least_squares(residuals, np.zeros(6), xtol=1e-14, ftol=1e-14, gtol=1e-14).x)

    dome = Dome(comm, sheet, "remove")
    x = dome.objective.start
    assert dome.objective.value(x) == pytest.approx(0.5 * np.sum(dome.residuals(x, best_move) ** 2), rel=1e-8)


def test_dense_hessian_equals_its_action(comm, sheet):
    objective = Dome(comm, sheet, "remove").objective
    applied = objective.hessian_times(objective.start, np.eye(len(objective.start)))
    assert objective._data.joint_hessian() == pytest.approx(applied, abs=1e-6 * abs(applied).max())


@pytest.mark.parametrize("rigid_motion", ["keep", "remove"])
@pytest.mark.parametrize("has_slopes", [False, True])
def test_predicted_residuals_are_those_after_a_small_step(comm, sheet, rigid_motion, has_slopes):
    dome = Dome(comm, sheet)
    turn = Rotation.from_rotvec([0.2, -0.1, 0.3] if rigid_motion == "remove" else [0, 0, 0])
    exact = kl.virtual.measure(dome.problem.solve(), 12)
    moved = turn.apply(exact.points + exact.displacements) - exact.points
    data = kl.Measurement(exact.points, moved, comm=exact.comm)
    f = kl.Objective(kl.Experiment(dome.problem, data, rigid_motion=rigid_motion), dome.unknowns)
    f.value(f.start)
    if has_slopes:
        f._data.joint_hessian()
    step = 1e-4 * dome.direction
    predicted = f._data.residuals(step)[0]
    f.value(f.start + step)
    size = comm.allreduce(np.sum(predicted**2)) ** 0.5
    assert size > 0 and predicted == pytest.approx(f._data.residuals()[0], abs=1e-3 * size)


def test_scipy_finds_the_same_optimum_as_tao(sheet):
    experiment, mu = sheet.experiment(sheet.data(sheet.bump), elements=6, material=2)
    unknown = kl.Unknown(mu, (0.1, 5))
    f = kl.Objective(experiment, unknown)
    options = {"jac": f.gradient, "hessp": f.hessian_times, "options": {"gtol": 1e-11, "maxiter": 15}}
    f.apply(optimize.minimize(f.value, f.start, method="trust-ncg", **options).x)
    by_scipy = mu.x.array.copy()
    mu.x.array[:] = 1.0
    kl.identify(experiment, unknown, regularization="none")
    assert mu.x.array == pytest.approx(by_scipy, rel=1e-4)


def test_vectors_outside_the_bounds_are_refused(sheet):
    experiment, mu = sheet.experiment(sheet.data(sheet.bump), elements=2, material=1)
    with pytest.raises(kl.InputError, match="bounds"):
        kl.Objective(experiment, kl.Unknown(mu, (0.1, 5))).value(np.full(4, 9.0))
