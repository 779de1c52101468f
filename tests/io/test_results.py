import base64
import errno
import io
import itertools
import json
import os
import re
import shutil
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from dolfinx import fem
from PIL import Image

import dolfinx_klshell as kl
from dolfinx_klshell.io.report import scales
from dolfinx_klshell.io.report.view import View
from dolfinx_klshell.io.results.folder import recover, replacing_results
from dolfinx_klshell.io.results.material import read_parameter


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and "checkpoint" not in path.name)
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


@pytest.mark.parallel
def test_fields_on_different_meshes_come_back_exactly(comm, folder):
    space = kl.ShellSpace(comm, kl.rectangle(1, 1).refined(4, 2))
    E = fem.Function(kl.material_space(space, knots=([0, 1 / 3, 1], [0, 1])))
    T = fem.Function(kl.material_space(space, knots=([0, 1], [0, 0.7, 1]), piecewise_constant=True))
    nu = fem.Constant(space.mesh, 0.3)
    E.interpolate(lambda x: 100 + 30 * x[0] + x[1])
    T.interpolate(lambda x: 0.1 + 0.1 * x[1])
    loads = [kl.Pressure(0.1)]
    shell = kl.ShellProblem(space, kl.Koiter(E=E, T=T, nu=nu), supports=[kl.Pinned("all")], loads=loads)
    state = shell.solve()
    unknowns = [kl.Unknown(E, (1, 999)), kl.Unknown(T, (0.01, 1), name="=T"), kl.Unknown(nu, (0, 0.5))]
    result = kl.identify(kl.Experiment(shell, kl.virtual.measure(state, 9)), unknowns, regularization="none")
    result.write(folder)

    stored = kl.read_results(folder, comm)
    assert (folder / "material.csv").read_text().startswith("u,v,x,y,z,E,'=T,nu,E_std,'=T_std,nu_std,du,dv\n")
    assert stored.parameters["nu"] == result.parameters["nu"].values[0]
    assert kl.virtual.errors(result.parameters["E"], stored.parameters["E"])[0] < 1e-12
    assert isinstance(stored.std["=T"], fem.Function)
    law = kl.Koiter(E=stored.parameters["E"], T=stored.parameters["=T"], nu=stored.parameters["nu"])
    again = kl.ShellProblem(space, law, supports=shell.supports, loads=loads).solve()
    assert again.displacement([0.4, 0.6]) == pytest.approx(state.displacement([0.4, 0.6]), rel=1e-5)

    kl.write_results([state, again], folder, probes=[(0.4, 0.6)])
    assert not (folder / "material.csv").exists()
    assert kl.read_results(folder).summary["levels"][0]["probes"] == [state.displacement([0.4, 0.6]).tolist()]


@pytest.mark.parallel
def test_a_displacement_comes_back_on_a_closed_surface(comm, folder):
    space = kl.ShellSpace(comm, kl.tube(1, 2).refined((4, 2), 2))
    law = kl.Koiter(E=100.0, T=0.1, nu=0.3)
    shell = kl.ShellProblem(space, law, supports=[kl.Pinned("v0")], loads=[kl.SurfaceLoad((0.01, 0, 0))])
    states = [shell.solve(0.5), shell.solve(1.0)]
    kl.write_results(states, folder)
    stored, expected = kl.read_results(folder, comm).displacement(0), states[0].fields()["displacement"]
    assert stored.x.array == pytest.approx(expected.x.array, abs=1e-14)
    assert stored.function_space.mesh.geometry.x == pytest.approx(expected.function_space.mesh.geometry.x)


def test_a_material_table_as_a_spreadsheet_saves_it(tmp_path, comm):
    rows = [f"{v};{1 + u + 2 * v:.4f};{u:.4f};checked" for v in (1, 0) for u in (0, 1 / 3, 1)]
    (tmp_path / "m.csv").write_text("\r\n".join(["V;MU;U;Remark", *rows, ""]).replace(".", ","), "utf-16")
    mu = read_parameter(tmp_path / "m.csv", "mu", comm)
    assert mu.x.array == pytest.approx(1 + mu.function_space.tabulate_dof_coordinates() @ [1, 2, 0])
    (tmp_path / "m.csv").write_text("\n".join(["v;mu;u;remark", *rows[1:], ""]))
    with pytest.raises(kl.InputError, match="no whole grid"):
        read_parameter(tmp_path / "m.csv", "mu", comm)


def test_a_newer_format_is_refused(tmp_path):
    (tmp_path / "summary.json").write_text('{"format": 2}')
    with pytest.raises(kl.InputError, match="Update"):
        kl.read_results(tmp_path)


def store(folder, comm, run, names):
    with replacing_results(folder, comm) as draft:
        for name in names:
            (draft / name).write_text(run)
        (draft / "summary.json").write_text(json.dumps({"format": 1, "run": run, "files": names}))


def test_a_crash_between_any_two_renames_neither_loses_nor_mixes(tmp_path, comm, monkeypatch):
    live, rename, snapshots = tmp_path / "live", Path.rename, (tmp_path / str(k) for k in itertools.count())
    store(live, comm, "old", ["both", "only-old"])
    (live / "notes.txt").write_text("mine")
    old, crashes = contents(live), []

    def watched(source, target):
        crashes.append(shutil.copytree(live, next(snapshots)))
        rename(source, target)
        crashes.append(shutil.copytree(live, next(snapshots)))

    with monkeypatch.context() as patch:
        patch.setattr(Path, "rename", watched)
        store(live, comm, "new", ["both", "only-new"])
    new = contents(live)
    assert sorted(new) == ["both", "notes.txt", "only-new", "summary.json"]

    assert len(crashes) > 10
    for crash in crashes:
        visible = {name: data for name, data in contents(crash).items() if not name.startswith(".")}
        assert visible.items() <= old.items() or visible.items() <= new.items()
        assert "summary.json" not in visible or visible in (old, new)
        recover(crash)
        assert visible == old if crash == crashes[0] else contents(crash) == new  # the first rename commits
        store(crash, comm, "new", ["both", "only-new"])
        assert contents(crash) == new


@pytest.mark.parametrize("failure", ["before", "during"])
def test_a_full_disk_leaves_the_earlier_results(sheet, monkeypatch, failure):
    def no_space(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    assert sheet.run() == 0
    before = contents(sheet.out)
    if failure == "before":
        monkeypatch.setattr(
            shutil, "disk_usage", lambda path, usage=shutil.disk_usage: usage(path)._replace(free=0)
        )
    else:
        monkeypatch.setattr(Path, "write_text", no_space)
    assert sheet.edit("T = 0.1", "T = 0.2").run() == 2
    assert "No space left" in sheet.printed.err
    assert contents(sheet.out) == before


def test_an_unusable_folder_is_found_before_the_solve(sheet):
    sheet.out = sheet.folder / "level.csv" / "out"
    assert sheet.run() == 2
    assert "cannot be written" in sheet.printed.err
    assert not sheet.printed.out


def test_files_of_others_and_inputs_are_not_replaced(sheet):
    sheet.out.mkdir()
    (sheet.out / "material.csv").write_text("mine")
    assert sheet.run() == 2
    assert "in the way" in sheet.printed.err
    assert not sheet.printed.out
    (sheet.out / "material.csv").rename(sheet.out / "mine.csv")
    assert sheet.run() == sheet.run() == 0
    assert (sheet.out / "mine.csv").read_text() == "mine"
    assert sheet.edit("initial = 50.0", 'initial = { file = "out/material.csv" }').run("solve") == 2
    assert "would replace" in sheet.printed.err


def test_a_run_that_does_not_converge_is_marked_and_keeps_the_last_that_did(sheet):
    assert sheet.run() == 0
    before = contents(sheet.out)
    assert sheet.edit('"none"', '"none"\nmax_iterations = 1').run() == 1
    assert kl.read_results(sheet.out).summary["converged"] is False
    assert "Not converged" in (sheet.out / "report.html").read_text()
    assert contents(sheet.out / "earlier-1") == before


def test_the_report_is_offline_and_keeps_text_as_text(sheet):
    name = "<img src=x onerror=alert(1)>&amp;.csv"
    shutil.move(sheet.folder / "level.csv", sheet.folder / name)
    sheet.edit("level.csv", name).edit("format = 1", "format = 1 # </pre><script>")
    assert sheet.edit("1000.0]", '90.0], name = "<b>/E"').run() == 0
    tags, words, parser = [], [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.handle_data = words.append
    parser.feed((sheet.out / "report.html").read_text())

    assert not {tag for tag, _ in tags} & {"script", "link", "a", "b", "iframe"}
    assert {name, "<b>/E", sheet.text} <= set(words)
    assert any(re.fullmatch("[0-9a-f]{64}", word) for word in words)
    assert any("held by its bounds" in word for word in words[: words.index("Identified parameters")])
    pictures = [
        attributes["src"].removeprefix("data:image/png;base64,") for tag, attributes in tags if tag == "img"
    ]
    assert len(pictures) == 9
    for picture in pictures:
        Image.open(io.BytesIO(base64.b64decode(picture))).load()


@pytest.mark.parametrize(
    "surface", [kl.plate_with_hole(4, 2, (1, 1), 0.5), kl.disc(1), kl.cylinder_panel(1, 2, (-40, 40))]
)
def test_each_pixel_shows_the_point_that_lies_there(surface):
    view = View(surface)
    (rows, columns), (height, width) = np.nonzero(view.inside), view.inside.shape
    shown = surface.evaluate(view.uv)[:, ["xyz".index(label) for label in view.labels]]
    share = (shown - view.box[:, 0]) / np.diff(view.box).ravel()
    assert abs(share[:, 0] * (width - 1) - columns).mean() < 0.3
    assert abs((1 - share[:, 1]) * (height - 1) - rows).mean() < 0.3


def test_a_closed_surface_is_unrolled():
    assert View(kl.tube(1, 2)).labels == ["u", "v"]


@pytest.mark.parametrize(
    "ends", [(0, 1), (0.99999, 1.00001), (-3e-7, 2e-7), (2.08e11, 2.09e11), (5, 5), (0, 0)]
)
def test_tick_labels_tell_their_values(ends):
    low, high = scales.span(np.array(ends, float))
    values, labels = zip(*scales.ticks(low, high), strict=True)
    assert len(values) >= 2
    assert np.array(labels, float) == pytest.approx(values, abs=1e-6 * (high - low), rel=0)
