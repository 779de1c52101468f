from mpi4py import MPI

import numpy as np
import pytest

import dolfinx_klshell as kl

pytestmark = pytest.mark.parallel


def measured(comm):
    space = kl.ShellSpace(comm, kl.rectangle(1.0, 1.0).refined(3, 2))
    law, loads = kl.Koiter(E=1e3, T=0.05, nu=0.3), [kl.SurfaceLoad((1.0, 1.0, 1.0))]
    solution = kl.ShellProblem(space, law, supports=[kl.Pinned("all")], loads=loads).solve()
    return kl.virtual.measure(
        solution, np.random.default_rng(0).uniform(size=(9000, 2)), reactions={"all": "z"}
    )


def test_a_seed_gives_the_same_draw_on_any_number_of_ranks(comm):
    spread, whole = (
        kl.virtual.add_noise([measured(c)], relative=0.1, absolute=1e-3, seed=4)[0]
        for c in (comm, MPI.COMM_SELF)
    )
    assert np.concatenate(comm.allgather(spread.displacements)) == pytest.approx(
        whole.displacements, abs=1e-10
    )
    assert spread.reactions["all"]["z"] == pytest.approx(-1.0)


def test_noise_has_its_distribution_and_differs_by_level_and_seed():
    exact = measured(MPI.COMM_SELF)
    draws = [
        *kl.virtual.add_noise([exact] * 2, relative=0.04),
        *kl.virtual.add_noise([exact], relative=0.04, seed=1),
    ]
    gamma = np.array([(draw.displacements / exact.displacements - 1).ravel() for draw in draws])
    assert abs(gamma).max() <= 0.04 and gamma.std() == pytest.approx(0.04 / np.sqrt(3), rel=0.02)
    assert np.corrcoef(gamma) == pytest.approx(np.eye(3), abs=0.03)
    added = (kl.virtual.add_noise([exact], absolute=0.5)[0].displacements - exact.displacements) / 0.5
    assert [added.mean(), added.var(), np.mean(added**4) / 3] == pytest.approx([0, 1, 1], abs=0.06)


@pytest.mark.parametrize("count", [1, 2, 5])
def test_repeats_come_back_in_order(count):
    assert kl.virtual.repeat(lambda group, n: group.allreduce(n) // group.size, count) == list(range(count))


def test_an_error_in_one_repeat_is_raised_everywhere():
    with pytest.raises(kl.InputError, match="length"):
        kl.virtual.repeat(lambda group, n: kl.tube(1.0, 1.0 - n).area, 2)
