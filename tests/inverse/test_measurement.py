from mpi4py import MPI

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.inverse.data.measurement import Measurement

X, U, W = np.random.default_rng(0).random((3, 40, 3))


def whole(comm, rows):
    return np.concatenate(comm.allgather(rows))


def uneven(comm, rows):
    """Shares in order, of which the first is empty when there are several."""
    parts = [rows[:0], *np.array_split(rows, comm.size - 1)] if comm.size > 1 else [rows]
    return parts[comm.rank]


def test_invalid_rows_are_dropped_and_counted():
    x, u, w = X.copy(), np.ma.array(U.copy()), W.copy()
    x[0, 1], u[1, 2], u[2, 0], w[3, 0] = np.nan, np.inf, np.ma.masked, np.nan
    data = Measurement(x, u, weights=w)
    assert (data.count, data.dropped, data.source) == (36, 4, {})
    np.testing.assert_array_equal([data.points, data.displacements, data.weights], [X[4:], U[4:], W[4:]])


@pytest.mark.parametrize("components", [2, 3])
def test_deformed_positions_are_taken_back(components):
    x = X.copy()
    x[:, :components] += U[:, :components]
    given = x.copy()
    np.testing.assert_allclose(Measurement(x, U[:, :components], coordinates="deformed").points, X)
    np.testing.assert_array_equal(x, given)


def test_shapes_of_weights():
    assert (Measurement(X, U, weights=W[:, 0]).weights == W[:, :1]).all()
    assert (Measurement(X[:3], U[:3], weights=[1, 2, 3]).weights == [1, 2, 3]).all()
    assert (Measurement(X[:3], U[:3], weights=[[1], [2], [3]]).weights.T == [1, 2, 3]).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"points": X[:, :2]}, "must be"),
        ({"points": X[1:]}, "must be"),
        ({"points": "abc"}, "real numbers"),
        ({"points": X * 1j}, "complex"),
        ({"points": X * np.nan}, "all 40"),
        ({"load_factor": np.inf}, "load_factor"),
        ({"weights": -W}, "negative"),
        ({"weights": [1, 2]}, "weights"),
        ({"coordinates": "current"}, "deformed"),
        ({"max_distance": 0}, "positive"),
        ({"reactions": {"u1": {"xy": 1}}}, "components"),
        ({"reactions": {"u1": {"x": "1"}}}, "u1.x"),
        ({"reactions": [1.0]}, "by edge"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(InputError, match=message):
        Measurement(**{"points": X, "displacements": U, **change})


def test_another_frame():
    turn, shift = Rotation.from_rotvec([0.3, -0.2, 0.5]), [1.0, 2.0, 3.0]
    data = Measurement(X, U, weights=W[:, 0])
    moved = data.transformed(turn.as_matrix(), shift)
    np.testing.assert_allclose(moved.points + moved.displacements, turn.apply(X + U) + shift)
    np.testing.assert_allclose(moved.displacements, turn.apply(U))
    np.testing.assert_allclose(moved.weights, data.weights)
    np.testing.assert_array_equal(data.points, X)
    with pytest.raises(InputError, match="orthogonal"):
        data.transformed(2 * np.eye(3), shift)


def test_a_plane_field_turns_only_in_its_plane():
    data = Measurement([[1.0, 0.0]], [[0.1, 0.0]], weights=[1.0, 4.0])
    moved = data.transformed([[0, -1], [1, 0]], [5, 5])
    np.testing.assert_allclose(
        [moved.points, moved.displacements, moved.weights], [[[5, 6]], [[0, 0.1]], [[4, 1]]]
    )
    with pytest.raises(InputError, match="about z"):
        data.transformed(Rotation.from_rotvec([0.1, 0, 0]).as_matrix(), np.zeros(3))


@pytest.mark.parallel
def test_whole_and_spread_measurements_agree(comm):
    replicated = Measurement(X, U, weights=W[:, 0])
    spread = Measurement(uneven(comm, X), uneven(comm, U), weights=uneven(comm, W[:, 0]), comm=comm)
    for data in (replicated, spread):
        assert data.count == 40
        for mine, expected in zip(data.local(comm), (X, U, W[:, [0, 0, 0]]), strict=True):
            np.testing.assert_array_equal(whole(comm, mine), expected)
        np.testing.assert_array_equal(data.sample(100), (X, U))
    assert len(np.unique(spread.sample(7)[0], axis=0)) == 7
    np.testing.assert_array_equal(spread.sample(7), replicated.sample(7))
    if comm.size > 1:
        with pytest.raises(InputError, match="communicator"):
            spread.local(MPI.COMM_SELF)


@pytest.mark.parallel
def test_an_error_on_one_rank_is_raised_on_all(comm):
    with pytest.raises(InputError, match="negative"):
        Measurement(X, U, weights=-W if comm.rank == comm.size - 1 else W, comm=comm)
