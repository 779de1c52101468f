"""TAO's own options, and the devices that the optimizer keeps."""

import numpy as np
import pytest
from dolfinx import fem
from petsc4py import PETSc

import dolfinx_klshell as kl
from dolfinx_klshell.inverse.optimization.step_matrix import StepMatrix


def fitted(sheet, callback=None, material=4, **options):
    experiment, mu = sheet.experiment(sheet.data(sheet.bump), elements=8, material=material)
    unknown = kl.Unknown(mu, (0.1, 5))
    return kl.identify(experiment, unknown, regularization="none", petsc_options=options, callback=callback)


@pytest.mark.parallel
@pytest.mark.parametrize("method", ["bntl", "bntr", "blmvm", "bqnls"])
def test_each_method_reaches_the_same_optimum(sheet, method):
    types = set()
    result = fitted(sheet, lambda step, tao: types.add(tao.getType()), tao_type=method)
    assert result.converged and types == {method}
    assert result.parameters["mu"].values == pytest.approx(fitted(sheet).parameters["mu"].values, rel=1e-3)


@pytest.mark.parametrize("gatol", [1e-4, 1e-12])
def test_a_given_gradient_tolerance_decides_alone(sheet, gatol):
    norms = []
    result = fitted(sheet, lambda step, tao: norms.append(tao.getSolutionStatus()[2]), tao_gatol=gatol)
    assert result.converged and norms[-1] <= gatol < min(norms[:-1], default=1.0)


def test_the_line_search_can_be_chosen_and_viewed(sheet, capfd):
    fitted(sheet, tao_ls_type="more-thuente", tao_view=None)
    PETSc.Viewer.STDOUT().flush()
    printed = capfd.readouterr().out
    assert "more-thuente" in printed and "armijo" not in printed and "Solution converged" in printed


def test_geodesic_acceleration_saves_iterations_in_a_curved_valley(sheet, monkeypatch):
    """A strip with as many material as analysis elements: ripples in c hardly change its shape."""

    def strip(elements, c):
        space = kl.ShellSpace(sheet.space(1).comm, kl.rectangle(4, 1).refined((elements, 1), 2))
        c = c or sheet.function(kl.material_space(space, (elements, 1)), 1.5e-3)
        supports, loads = (
            [kl.Pinned("u0"), kl.Pinned("u1", components="z")],
            [kl.Moment(["u0", "u1"], 2.5e-4)],
        )
        return kl.ShellProblem(space, kl.NeoHookeCanham(mu=1.0, c=c), supports=supports, loads=loads), c

    exact = strip(400, lambda x: np.interp(x[0], [0.35, 0.375], [2e-3, 1e-3]))[0].solve()

    def iterations():
        problem, c = strip(40, None)
        experiment = kl.Experiment(problem, kl.virtual.measure(exact, (500, 1)))
        return kl.identify(
            experiment, kl.Unknown(c, (4e-4, 5e-3), symmetry="v"), regularization="none"
        ).iterations

    bent = iterations()
    monkeypatch.setattr(StepMatrix, "accelerate", lambda *_: None)
    assert 2 * bent < iterations()


@pytest.mark.parallel
def test_a_balloon_is_fitted_past_its_pressure_peak(comm):
    """p = 2 (T/R) mu (1/λ − 1/λ⁷) peaks at λ = 1.38. The start could not carry the pressure at all."""
    space, stretch = kl.ShellSpace(comm, kl.sphere_segment(10.0, (0, 90), (0, 90)).refined(6, 3)), 2.0
    mu = fem.Constant(space.mesh, 1.0)
    supports = [kl.Symmetry("v0", "y"), kl.Symmetry("v1", "x"), kl.Symmetry("u1", "z")]
    pressure = kl.Pressure(0.02 * 4.225e5 * (1 / stretch - stretch**-7))
    shell = kl.ShellProblem(space, kl.NeoHooke(mu=mu, T=0.1), supports=supports, loads=[pressure])
    points = space.surface.evaluate(np.random.default_rng(0).uniform(size=(400, 2)))
    [data] = kl.virtual.add_noise([kl.Measurement(points, (stretch - 1) * points)], absolute=0.01)
    assert kl.identify(kl.Experiment(shell, data), kl.Unknown(mu)).converged
    assert mu.value == pytest.approx(4.225e5, rel=0.002)
