"""The fields for ParaView, read back by other people's readers."""

import importlib.util
from xml.etree import ElementTree

import dolfinx
import meshio
import numpy as np
import pytest

import dolfinx_klshell as kl

# In a process of its own, since DOLFINx has loaded another build of ADIOS2.
READ_BP = """
import sys, adios2, numpy
with adios2.FileReader(sys.argv[1]) as file:
    names = [name for name, about in file.available_variables().items() if about["SingleValue"] == "false"]
    last = {name: int(file.available_variables()[name]["AvailableStepsCount"]) - 1 for name in names}
    numpy.savez(sys.argv[2], **{name: file.read(name, step_selection=[last[name], 1]) for name in names})
"""


@pytest.fixture(params=["whole", "trimmed"])
def states(request, comm):
    """A sheet that is stretched by 5 and 10 %, without lateral contraction."""
    surface = kl.rectangle(2, 1)
    if request.param == "trimmed":
        surface = surface.trimmed(kl.Polygon([(-1, -1), (3, -1), (3, 0.7), (-1, 0.7)]))
    space = kl.ShellSpace(comm, surface.refined((3, 2), 2))
    supports = [
        kl.Pinned("u0"),
        kl.Pinned("u1", displacement=(0.2, 0, 0)),
        kl.Pinned(surface=True, components="z"),
    ]
    shell = kl.ShellProblem(space, kl.Koiter(E=100.0, T=0.1, nu=0.0), supports=supports, loads=[])
    return [shell.solve(0.5), shell.solve(1.0)]


def check(points, fields):
    assert fields["displacement"] == pytest.approx(points * [0.1, 0, 0], abs=1e-4)
    assert fields["stretch"] == pytest.approx(np.tile([1.1, 1, 0], (len(points), 1)), abs=1e-4)
    assert fields["curvature"].shape == (len(points), 3)
    assert fields["stress"].reshape(len(points), 9)[:, 0] == pytest.approx(10 * 0.105 * 1.1, rel=1e-3)
    assert fields["E"] == pytest.approx(100)


@pytest.mark.parallel
def test_without_adios2(states, comm, folder, monkeypatch):
    monkeypatch.setattr(dolfinx, "has_adios2", False)
    kl.write_results(states, folder)
    steps = ElementTree.parse(folder / "fields/fields.pvd").findall(".//DataSet")
    assert [float(step.get("timestep")) for step in steps] == [0.5, 1.0]
    pieces = ElementTree.parse(folder / "fields" / steps[-1].get("file")).findall(".//Piece")
    assert len(pieces) == comm.size
    for piece in pieces:
        path = folder / "fields" / piece.get("Source")
        if 'NumberOfCells="0"' not in (text := path.read_text()):
            # meshio knows the format only under its older numbers.
            (copy := folder / f"rank{comm.rank}.vtu").write_text(
                text.replace('version="2.2"', 'version="1.0"')
            )
            mesh = meshio.read(copy)
            check(mesh.points, mesh.point_data)


@pytest.mark.skipif(not dolfinx.has_adios2, reason="this DOLFINx has no ADIOS2")
@pytest.mark.skipif(not importlib.util.find_spec("adios2"), reason="the extra adios2 is not installed")
def test_with_adios2(states, launcher, folder):
    kl.write_results(states, folder)
    status, _, err = launcher.run(folder / "fields.bp", folder / "read.npz", program=("-c", READ_BP))
    assert status == 0, err
    fields = np.load(folder / "read.npz")
    check(fields["geometry"], fields)
