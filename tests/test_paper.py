"""The paper's studies, on coarse meshes."""

import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from paper import (
    bending,
    bending_jump,
    convergence,
    differences,
    inflation,
    repeats,
    table,
    uniaxial,
    wall,
)
from paper.cases import cases

import dolfinx_klshell as kl

ROOT = Path(__file__).resolve().parents[1]


def small(name, cache, **changes):
    """A case of the stretched sheet that takes a fraction of a second."""
    study = replace(cases[name].study, fine=24, grids=())
    return replace(cases[name], study=study, elements=8, material=4, points=30, cache=cache, **changes)


@pytest.mark.parametrize(
    ("demo", "sizes"),
    [
        (uniaxial, (16, 48, 50)),
        (bending, (64, 512, 514)),
        (bending_jump, (200, 800, 802)),
        (inflation, (24, 48, 50)),
        (wall, (28, 56, 58)),
    ],
    ids=["uniaxial", "bending", "bending_jump", "inflation", "wall"],
)
def test_a_demo_reaches_the_printed_error_and_draws_only_where_told(demo, sizes, folder, monkeypatch):
    monkeypatch.chdir(folder)
    assert demo.main(*sizes, out=folder / "pictures") > 0  # `main` checks the upper limit
    assert [path.parent.name for path in folder.rglob("*.*")] == ["pictures"]


def test_the_sheet_without_corner_singularities_converges_as_h_cubed():
    meshes = 16, 32
    guided, free = (convergence.errors(name, meshes, 80) for name in ("guided sides", "free sides"))
    assert convergence.rate(meshes, guided) == pytest.approx(3, abs=0.3)
    assert free[-1] > 2 * guided[-1]


def test_every_case_has_printed_errors_for_its_unknown_fields():
    assert len(cases) == 32 and list(cases) == list(table.PRINTED)
    for name, case in cases.items():
        assert set(table.PRINTED[name]) == set(case.study.demo.TRUTH) - set(case.known)
        assert all(
            isinstance(field["ave"], list) == bool(case.noise) for field in table.PRINTED[name].values()
        )
        assert case.study.fine >= 3 * case.elements


def test_the_wall_is_that_of_the_acceptance_case(shared):
    uv = np.random.default_rng(0).random((20, 2))
    given = kl.read_surface(shared / "cases/wall/surface.json")
    np.testing.assert_allclose(wall.surface(3).evaluate(uv), given.evaluate(uv), atol=1e-14)


def test_the_shell_misses_the_jump_as_an_independent_beam_does(comm, folder):
    case = replace(
        cases["2.8"], study=replace(cases["2.8"].study, fine=1600, grids=()), points=802, cache=folder
    )
    beam = differences.beam_errors(case.elements)
    assert repeats.identify(case, comm).errors["c"] == pytest.approx([beam.max(), beam.mean()], rel=0.1)


@pytest.mark.parallel
def test_draws_are_kept_and_resumed_and_do_not_depend_on_their_start(comm, folder, monkeypatch):
    case = small("1.8", folder)
    first = repeats.outcomes(case, comm, 2, folder)
    assert first[0].errors != first[1].errors

    monkeypatch.setattr(type(case.study), "_make", None)  # the fine data must not be made again
    more = repeats.outcomes(case, comm, 3, folder)
    assert more[:2] == first  # with their seconds, so they were not run again
    cold = repeats.identify(case, comm, seed=2)
    np.testing.assert_allclose(more[2].values["mu"], cold.values["mu"], rtol=1e-4)


def test_overrides_change_one_problem_and_not_the_case(comm, folder):
    case = small("1.11", folder)
    experiment, (unknown,), truth = case.problem(comm, levels=2, material=2)
    assert [measurement.load_factor for measurement in experiment.measurements] == [0.5, 1.0]
    assert experiment.measurements[1].reactions["u1"]["x"] == pytest.approx(1.958, rel=1e-3)
    assert unknown.parameter.function_space.dofmap.index_map.size_global == 9 and list(truth) == ["mu"]
    assert len(case.problem(comm)[0].measurements) == 4


def test_the_command_writes_the_table(folder):
    options = table.parse(["1.1", "--fine", "32", "--cache", str(folder)])
    text = table.main(**vars(options))
    assert (folder / "table.md").read_text(encoding="utf-8") == text
    assert text.splitlines()[-1].endswith("| 24.45 | 3.72 | 3.72 | met |")


@pytest.mark.parametrize(
    ("name", "mean", "converged", "verdict"),
    [
        ("1.2", 1.75, True, "met"),
        ("1.2", 1.77, True, "**missed**"),
        ("1.5", 2.32, False, "met, 1 not converged"),
        ("1.5", 2.34, True, "**missed**"),
    ],
)
def test_the_verdict_allows_15_per_cent_or_two_standard_deviations(name, mean, converged, verdict):
    (row,) = table.rows(name, cases[name], [repeats.Outcome({"mu": [5.0, mean]}, {}, 0.0, converged, 0.0)])
    assert row.endswith(f"| {verdict} |")


def test_the_command_selects_studies_and_refuses_bad_input(capsys):
    assert table.parse([]).names == list(cases)
    assert table.parse(["4", "1.1"]).names == ["1.1", "4.1", "4.2", "4.3", "4.4", "4.5"]
    for arguments, reason in (
        (["1.13"], "no case 1.13"),
        (["--repeats", "0"], "at least 1"),
        (["3.1", "--fine", "16"], "twice as fine"),
    ):
        with pytest.raises(SystemExit):
            table.parse(arguments)
        assert reason in capsys.readouterr().err


def test_finite_differences_lead_to_the_same_optimum(folder):
    benchmark = runpy.run_path(str(ROOT / "benchmarks/sensitivities.py"))
    _, apart = benchmark["main"](small("1.12", folder, levels=2))
    assert apart < 1e-4
