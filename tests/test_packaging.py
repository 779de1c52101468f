"""What is installed, and the script `run` that installs it."""

import ast
import os
import re
import shutil
import signal
import subprocess
import sys
import tomllib
import venv
import zipfile
from importlib import metadata
from pathlib import Path

import pytest
from hatchling.builders.wheel import WheelBuilder

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "dolfinx_klshell"
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
STACK = {"basix", "dolfinx", "mpi4py", "petsc4py", "ufl"}  # whatever brings DOLFINx brings these


def names(requirements):
    return {re.match(r"[\w-]+", line)[0].lower().replace("_", "-") for line in requirements}


def test_the_wheel_has_every_file(tmp_path):
    [wheel] = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    files = (path for path in PACKAGE.rglob("*.*") if "__pycache__" not in path.parts)
    with zipfile.ZipFile(wheel) as archive:
        assert {path.relative_to(ROOT).as_posix() for path in files} <= set(archive.namelist())


def test_every_import_is_declared():
    imported = set()
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.partition(".")[0])
    extras = PROJECT["optional-dependencies"]
    declared = names(PROJECT["dependencies"] + extras["hdf5"] + extras["rhino"] + extras["cad"])
    declared |= {"pydantic-core", "llvmlite"}  # pinned by pydantic and numba
    providers = metadata.packages_distributions() | {"OCP": ["cadquery-ocp-novtk"]}
    for module in imported - sys.stdlib_module_names - STACK - {PACKAGE.name}:
        assert names(providers.get(module, [module])) & declared, module


def test_every_dependency_has_a_lower_bound_and_a_known_good_version():
    assert all(">=" in line for line in PROJECT["dependencies"])
    pinned = [line for line in (ROOT / "constraints.txt").read_text().splitlines() if "==" in line]
    assert names(PROJECT["dependencies"]) <= names(pinned)


def test_only_extras_bring_petsc_or_mpi():
    assert not re.search("dolfinx|fenics|petsc|mpi", " ".join(PROJECT["dependencies"]))


def test_the_citation_has_this_version():
    assert f"\nversion: {PROJECT['version']}\n" in (ROOT / "CITATION.cff").read_text()


@pytest.fixture
def host(tmp_path):
    """An installation that claims to have DOLFINx, with a pip that only takes notes."""
    folder = tmp_path / "host"
    venv.create(folder, symlinks=True)
    [site] = folder.glob("lib/python*/site-packages")
    files = {
        "dolfinx/__init__.py": "",
        "fenics_dolfinx-0.11.0.dist-info/METADATA": "Name: fenics-dolfinx\nVersion: 0.11.0\n",
        "pip/__main__.py": f"""
import os, sys
if "[cad]" in sys.argv[-1]:
    sys.exit("no wheel for this machine")
print(sys.argv[-1], file=open({str(tmp_path / "installed")!r}, "a"))
sys.exit(os.environ.get("PIP_FAILS"))
""",
    }
    for name, text in files.items():
        (site / name).parent.mkdir()
        (site / name).write_text(text)
    return folder


@pytest.fixture
def checkout(tmp_path):
    folder = tmp_path / "my checkout"
    folder.mkdir()
    for name in ("run", "pyproject.toml"):
        shutil.copy(ROOT / name, folder)
    return folder


def start(host, checkout, script="import dolfinx", **variables):
    environment = {"PATH": f"{host}/bin{os.pathsep}{os.defpath}", **variables}
    return subprocess.Popen([checkout / "run", "python", "-c", script], env=environment)


def test_run_sets_up_once_beside_an_existing_dolfinx(host, checkout, tmp_path):
    before = sorted(host.rglob("*.*"))
    runs = [start(host, checkout, PYTHONDONTWRITEBYTECODE="1") for _ in range(3)]
    assert [run.wait() for run in runs] == [0, 0, 0]
    [installed] = (tmp_path / "installed").read_text().splitlines()
    assert "wheel" not in installed.removeprefix(str(checkout))
    assert sorted(host.rglob("*.*")) == before

    assert start(host, checkout, "raise SystemExit(7)").wait() == 7
    assert start(host, checkout, "import signal; signal.raise_signal(15)").wait() == -signal.SIGTERM


def test_run_installs_again_after_a_failure_a_change_or_a_move(host, checkout, tmp_path):
    assert start(host, checkout, PIP_FAILS="no network").wait() == 2
    assert start(host, checkout).wait() == 0
    (checkout / "pyproject.toml").write_text("# other dependencies")
    assert start(host, checkout).wait() == 0
    assert start(host, checkout.rename(tmp_path / "moved")).wait() == 0
    assert len((tmp_path / "installed").read_text().splitlines()) == 4
