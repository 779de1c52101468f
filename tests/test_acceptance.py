"""The whole product: the acceptance cases, and twins of a demo in other units and on more ranks."""

import re
import shutil
import signal
import time

import numpy as np
import pytest

import dolfinx_klshell as kl
from dolfinx_klshell.cli import main


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def test_plate(shared, tmp_path):
    assert main(["solve", str(shared / "cases/plate/case.toml"), "--out", str(tmp_path)]) == 0
    [level] = kl.read_results(tmp_path).summary["levels"]
    assert level["probes"][0][2] == pytest.approx(0.0617684736, rel=1e-7)
    assert sum(reaction["z"] for reaction in level["reactions"]) == pytest.approx(-1)


@pytest.mark.parametrize("name", ["uniaxial", "inflation", "wall"])
def test_the_optimum_of_another_solver(shared, tmp_path, name):
    assert main(["identify", str(shared / "cases" / name / "case.toml"), "--out", str(tmp_path)]) == 0
    found, optimum = table(tmp_path / "material.csv"), table(shared / "cases" / name / "optimum.csv")
    for column in optimum.dtype.names:
        assert found[column] == pytest.approx(optimum[column], rel=5e-3)


def test_steel(shared, tmp_path):
    assert main(["identify", str(shared / "cases/steel/case.toml"), "--out", str(tmp_path)]) == 0
    results = kl.read_results(tmp_path)
    assert results.parameters["E"] == pytest.approx(208.3e3, rel=0.01)
    assert results.parameters["nu"] == pytest.approx(0.258, abs=0.01)
    assert results.summary["levels"][0]["points"] == 1620


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    assert main(["demo", "--out", str(folder)]) == 0
    return folder


@pytest.fixture
def twin(demo, tmp_path):
    """Makes a copy of the demo with some text replaced, and gives the command that identifies it there."""

    def make(*changes):
        shutil.copytree(demo, tmp_path, dirs_exist_ok=True)
        (tmp_path / "klshell-checkpoint.json").unlink()
        text = (demo / "case.toml").read_text()
        for old, new in changes:
            text, count = re.subn(old, new, text)
            assert count
        (tmp_path / "case.toml").write_text(text)
        return ["identify", str(tmp_path / "case.toml"), "--out", str(tmp_path)]

    return make


def assert_same_field(folder, demo, factor=1.0):
    found, expected = table(folder / "material.csv"), table(demo / "material.csv")
    assert np.array_equal(found[["u", "v"]], expected[["u", "v"]])
    assert found["mu"] == pytest.approx(factor * expected["mu"], rel=1e-4)


@pytest.mark.parametrize("ranks", [2, 3])
def test_any_number_of_ranks(launcher, demo, twin, tmp_path, ranks):
    status, out, err = launcher.run(*twin(), "-log_view", ranks=ranks)
    assert status == 0, err
    assert out.count("Converged") == out.count("PETSc Performance Summary") == 1
    assert kl.read_results(tmp_path).summary["ranks"] == ranks
    assert_same_field(tmp_path, demo)


def test_a_run_cut_short_by_a_petsc_option_is_resumed(demo, twin, tmp_path):
    command = twin()
    assert main([*command, "-tao_max_it", "3"]) == 1
    assert kl.read_results(tmp_path).summary["iterations"] == 3
    assert main([*command, "--resume"]) == 0
    assert_same_field(tmp_path, demo)


def test_millimetres(demo, twin, tmp_path):
    command = twin(
        (r"\[0.0, 1.0\]", "[0, 1000]"),
        (r"\[1.0, 0.0, 0.0\]", "[1000, 0, 0]"),
        (r"1.0, bounds = \[0.1, 5.0\]", "1e-3, bounds = [1e-4, 5e-3]"),
        ("c = 0.001", "c = 1.0"),
        ("load_factor = ", 'file_units = "m"\nunits = "mm"\nload_factor = '),
    )
    assert main(command) == 0
    assert_same_field(tmp_path, demo, 1e-3)


BAD_INPUTS = {
    "Did you mean 'degree'": [("degree", "degre")],
    "no such file": [("level2", "level3")],
    "outside its bounds": [("initial = 1.0", "initial = 9.0")],
    "off the surface": [(r"x = \[0.0, 1.0\]", "x = [0.0, 0.5]")],
    "free to": [(r'(edges = \["u."\])', r'components = "x"\n\1')],
    "flat": [("rectangle = .*", "cylinder_panel = { radius = 1, length = 1, angles = 40 }")],
    "no force is measured": [("reactions = .*", "")],
}


@pytest.mark.parametrize(
    ("words", "ranks"),
    [*((words, 1) for words in BAD_INPUTS), ("no such file", 2), ("no force is measured", 2)],
)
def test_bad_input_gets_one_message_and_spares_the_results(
    launcher, demo, twin, tmp_path, capsys, words, ranks
):
    command = twin(*BAD_INPUTS[words])
    status, _, err = (
        launcher.run(*command, ranks=ranks) if ranks > 1 else (main(command), *capsys.readouterr())
    )
    [message] = err.splitlines()
    assert status == 2
    assert re.match(r"Error: .*case.toml, line \d+: .*" + words, message)
    for name in ("summary.json", "material.csv", "report.html"):
        assert (tmp_path / name).read_bytes() == (demo / name).read_bytes()


@pytest.mark.parametrize(("error", "expected"), [("ZeroDivisionError", 3), ("cli.InputError", 2)])
def test_an_error_on_one_rank_ends_all(launcher, error, expected):
    script = f"""
from dolfinx_klshell import cli
def run(words, comm=cli.MPI.COMM_WORLD):
    if comm.rank == 1:
        raise {error}("only here")
    comm.Barrier()
cli._run, cli._PATIENCE = run, 0.2
cli.main()
"""
    status, _, err = launcher.run(ranks=2, program=("-c", script))
    assert status == expected
    assert err.count("Error: only here") == 1


@pytest.mark.parametrize(("error", "expected"), [("ZeroDivisionError", 3), ("cli.InputError", 2)])
def test_an_abort_leaves_time_for_the_message_and_is_final(launcher, error, expected):
    script = f"""
import time
from types import SimpleNamespace as Mock
from dolfinx_klshell import cli
def run(words):
    global raised
    raised = time.monotonic()
    raise {error}("only here")
world = Mock(size=2, Dup=lambda: world, Ibarrier=lambda: Mock(Test=lambda: False))
world.Abort, world.Free = lambda _: print(time.monotonic() - raised, flush=True), lambda: print("went on")
cli._run, cli._PATIENCE, cli.MPI = run, 0.0, Mock(COMM_WORLD=world)
cli.main()
"""
    status, out, err = launcher.run(program=("-c", script))
    assert status == expected
    assert err.count("Error: only here") == 1
    assert float(out) > 1


@pytest.mark.parametrize(
    ("death", "sign", "ranks"),
    [(signal.SIGKILL, "klshell-checkpoint.json", 2), (signal.SIGTERM, ".klshell-draft", 1)],
)
def test_a_killed_run_resumes_to_the_same_answer(launcher, demo, twin, tmp_path, death, sign, ranks):
    command = twin()
    with launcher.start(*command) as process:
        while not (tmp_path / sign).exists() and process.poll() is None:
            time.sleep(0.002)
        process.send_signal(death)
    assert kl.read_results(tmp_path).summary["converged"]

    status, out, err = launcher.run(*command, "--resume", ranks=ranks)
    assert status == 0, err
    assert "Resuming after iteration" in out
    assert_same_field(tmp_path, demo)
    assert not list(tmp_path.glob(".klshell-[dro]*"))
