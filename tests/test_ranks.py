"""Runs the tests that are marked `parallel` again, under MPI."""

import pytest


@pytest.mark.parametrize("ranks", [2, 3])
def test_on_several_ranks(launcher, pytestconfig, ranks):
    options = "-m", "parallel", "-xq", "-p", "no:cacheprovider"
    status, out, err = launcher.run(
        *options, ranks=ranks, program=("-m", "pytest"), cwd=pytestconfig.rootpath
    )
    assert status == 0, out + err
    assert out.count(" passed") == ranks
