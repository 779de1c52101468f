"""A field must not absorb the errors of law, edges and forces, and a warning about them must be true."""

import runpy

import numpy as np
import printed_sheets
import printed_twins
import pytest
from dolfinx import fem
from scipy.interpolate import RegularGridInterpolator

import dolfinx_klshell as kl

PLANE = kl.Pinned(surface=True, components="z")


def window(sheet, comm, cut, reactions):
    """The fit of a part of a strip of the modulus 1, with white noise and the force of the whole."""
    grips = [kl.Pinned("u0"), kl.Pinned("u1", displacement=(0.3, 0, 0)), PLANE]
    whole = kl.ShellProblem(sheet.space(32), kl.NeoHooke(mu=1.0, T=0.1), supports=grips).solve()
    [noisy] = kl.virtual.add_noise([kl.virtual.measure(whole, 81, reactions={"u1": "x"})], absolute=3e-4)
    data = kl.Measurement(*noisy.sample(noisy.count)[:2], reactions=noisy.reactions, crop=True)
    space = kl.ShellSpace(comm, kl.rectangle((0.25, 0.75), reactions).refined(8, 2))
    mu = fem.Constant(space.mesh, 2.0)
    shell = kl.ShellProblem(space, kl.NeoHooke(mu=mu, T=0.1), supports=[kl.Measured(cut, [data]), PLANE])
    return kl.identify(kl.Experiment(shell, data), kl.Unknown(mu))


def test_a_window_over_the_whole_width_gets_its_modulus_and_no_warning(sheet, comm):
    result = window(sheet, comm, ["u0", "u1"], (0, 1))
    assert result.parameters["mu"].mean == pytest.approx(1, rel=0.005)
    assert not result.warnings


@pytest.mark.parallel
def test_the_force_of_the_whole_on_a_narrow_window_is_questioned(sheet, comm):
    result = window(sheet, comm, "all", (0.25, 0.75))
    assert result.parameters["mu"].mean == pytest.approx(2, rel=0.1)  # half the width takes all of it
    [warning] = result.warnings
    assert "The reaction on u1 is unlikely to be the measured force" in warning


@pytest.mark.parametrize("law", printed_twins.LAWS)
def test_the_bars_of_a_twin_hold_and_the_right_law_is_not_blamed(comm, law):
    covered, mean_is_covered, blamed, error, *_ = printed_twins.draw(law, comm, seed=3)
    assert covered > 0.85 and mean_is_covered and error < 0.06
    assert not (blamed and law == "the same law")


def scored(shared, name):
    folder = shared / "data/experiments/printed_sheets"
    judge, result = (
        runpy.run_path(folder / "score.py"),
        printed_sheets.identify(folder / name, "compressible-neo-hooke"),
    )
    found, lines = result.parameters["mu"], [np.linspace(0, 1, 33)] * 2
    at = (
        RegularGridInterpolator(lines, v.reshape(33, 33))(judge["DIGIT"][:, :2])
        for v in (found.values, found.std)
    )
    return judge["score"](*at), result


@pytest.mark.parametrize(
    ("name", "contrast"), [("Stiff2_Hetero", (1.4, 2.6)), ("Stiff4_Hetero", (4, np.inf))]
)
def test_the_digit_in_a_real_sheet_is_found(shared, name, contrast):
    score, result = scored(shared, name)
    assert result.converged and result.iterations <= 30
    assert score["dice"] >= 0.8 and 0.75 <= score["sides"] <= 1.33
    assert contrast[0] <= score["contrast"] <= contrast[1]


def test_a_uniform_real_sheet_shows_no_variation(shared):
    score, result = scored(shared, "Stiff2_Homo")
    assert score["spread"] <= 1.5 and score["uniform_within_2_std"] >= 0.9
    assert any("No variation of mu is shown" in note for note in result.notes)
