import numpy as np
import pytest

import dolfinx_klshell as kl


def step(x):
    return np.interp(x[0], [0.35, 0.375], [2e-3, 1e-3])


def strip(space, c):
    supports, loads = [kl.Pinned("u0"), kl.Pinned("u1", components="z")], [kl.Moment(["u0", "u1"], 2.5e-4)]
    return kl.ShellProblem(space, kl.NeoHookeCanham(mu=1.0, c=c), supports=supports, loads=loads)


@pytest.mark.parallel
def test_a_jump_is_found_and_needless_lines_are_removed(comm, sheet, folder):
    fine, coarse = (kl.ShellSpace(comm, kl.rectangle(4, 1).refined((n, 1), 2)) for n in (400, 40))
    data = kl.virtual.measure(strip(fine, step).solve(), (500, 2))
    for resume in False, True:
        c = sheet.function(kl.material_space(coarse, (5, 1)), 1.5e-3)
        unknown, options = (
            kl.Unknown(c, (4e-4, 5e-3), symmetry="v"),
            {"checkpoint": folder / "state", "resume": resume},
        )
        estimate = kl.identify(
            kl.Experiment(strip(coarse, c), data), unknown, adapt=True, **options
        ).parameters["c"]
        assert np.unique(estimate.uv[:, 0]) == pytest.approx([0, 0.35, 0.375, 1])
        assert kl.virtual.errors(estimate, step)[0] < 0.01
        for function in c, estimate.function:
            assert function.x.array == pytest.approx(
                sheet.function(function.function_space, step).x.array, rel=0.01
            )


@pytest.mark.parametrize(("truth", "fewest", "most"), [("ramp", 4, 4), ("bump", 12, 49)])
def test_refinement_stops_at_the_noise(sheet, truth, fewest, most):
    truth = getattr(sheet, truth)
    experiment, mu = sheet.experiment(kl.virtual.add_noise([sheet.data(truth)], absolute=1e-3), material=1)
    estimate = kl.identify(experiment, kl.Unknown(mu, (0.1, 5)), adapt=True).parameters["mu"]
    assert fewest <= len(estimate.values) <= most
    assert kl.virtual.errors(estimate, truth)[1] < 0.04


def test_lines_settle_between_those_of_the_analysis_mesh(comm, sheet):
    def shifted(x):
        return np.where(x[0] < 14.4 / 40, 2e-3, 1e-3)

    fine, coarse = (kl.ShellSpace(comm, kl.rectangle(4, 1).refined((n, 1), 2)) for n in (400, 40))
    data = kl.virtual.add_noise([kl.virtual.measure(strip(fine, shifted).solve(), (500, 2))], absolute=1e-4)
    c = sheet.function(kl.material_space(coarse, (5, 1)), 1.5e-3)
    unknown = kl.Unknown(c, (4e-4, 5e-3), symmetry="v")
    estimate = kl.identify(kl.Experiment(strip(coarse, c), data), unknown, adapt=True).parameters["c"]
    lines = 40 * np.unique(estimate.uv[:, 0])[1:-1]
    assert len(lines) == 2
    assert lines.mean() == pytest.approx(14.4, abs=0.3)
    assert abs(lines - lines.round()).max() > 0.1
