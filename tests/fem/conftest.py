import pytest

import dolfinx_klshell as kl


@pytest.fixture
def shell(comm):
    """Make a problem on all ranks."""

    def shell(surface, law, supports, loads=(), **options):
        return kl.ShellProblem(kl.ShellSpace(comm, surface), law, supports=supports, loads=loads, **options)

    return shell
