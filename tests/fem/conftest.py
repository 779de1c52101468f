import sys
from pathlib import Path

import pytest

import dolfinx_klshell as kl

# The demos define the published problems, and are tested themselves.
sys.path.append(str(Path(__file__).resolve().parents[2] / "demos"))


@pytest.fixture
def shell(comm):
    """Make a problem on all ranks."""

    def shell(surface, law, supports, loads=(), **options):
        return kl.ShellProblem(kl.ShellSpace(comm, surface), law, supports=supports, loads=loads, **options)

    return shell
