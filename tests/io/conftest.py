import numpy as np
import pytest

from dolfinx_klshell.cli import main

SHEET = """\
format = 1

[geometry]
rectangle = { x = [0.0, 2.0], y = 1.0 }
elements = [4, 2]

[material]
law = "koiter"
elements = [2, 1]
E = { initial = 50.0, bounds = [10.0, 1000.0] }
nu = { initial = 0.1, bounds = [0.0, 0.5], field = "constant" }
T = 0.1

[[support]]
type = "symmetry"
edges = ["u0"]
normal = "x"

[[support]]
type = "pinned"
point = [0.0, 0.0]
components = "y"

[[support]]
type = "pinned"
surface = true
components = "z"

[[load]]
type = "traction"
edges = ["u1"]
value = [1.155, 0.0, 0.0]

[[measurement]]
file = "level.csv"

[solve]
probes = [[1.0, 1.0]]

[identify]
regularization = "none"
"""


class Sheet:
    """A case with a closed form: E = 100 and nu = 0.3 stretch it by 10 %."""

    def __init__(self, folder, capsys):
        self.folder, self.path, self.out, self._capsys = folder, folder / "case.toml", folder / "out", capsys
        self.text, self.strains = SHEET, np.array([0.1, np.sqrt(1 - 0.3 * 0.21) - 1, 0.0])
        self.points = np.array([(x, y, 0.0) for x in np.linspace(0, 2, 21) for y in np.linspace(0, 1, 11)])
        self.save("level.csv", self.points, self.points * self.strains)

    def save(self, name, points, displacements):
        rows = np.hstack([points, displacements])
        np.savetxt(self.folder / name, rows, delimiter=",", header="x,y,z,ux,uy,uz", comments="")

    def edit(self, old, new):
        assert old in self.text
        self.text = self.text.replace(old, new, 1)
        return self

    def run(self, command="identify", *options, encoding="utf-8"):
        """The exit status. What was printed is then in `printed`."""
        self.path.write_bytes(self.text.encode(encoding))
        status = main([command, str(self.path), "--out", str(self.out), *options])
        self.printed = self._capsys.readouterr()
        return status


@pytest.fixture
def sheet(tmp_path, capsys):
    return Sheet(tmp_path, capsys)
