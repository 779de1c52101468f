"""Array functions as laws, and the check that finds their mistakes."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dolfinx_klshell import materials as m
from dolfinx_klshell._errors import InputError

STRESS, TANGENT, SENSITIVITY = (0, 0, 0), (1, 0, 0), (0, 0, 1)


def springs(spoil=lambda result: result, where=None, length=1.0):
    """Six springs, stress = k sinh(n strain), with one of their three results passed through `spoil`."""
    unit = np.repeat([1.0, length], 3)

    @m.array_law(parameters=["k", "n"], defaults={"n": 2.0})
    def Springs(derivatives):
        def function(strain, curvature, values):
            x, k, n = unit * strain, values[:, :1], values[:, 1:]
            result = {
                STRESS: unit * k * np.sinh(n * x),
                TANGENT: (unit**2 * k * n * np.cosh(n * x))[:, :, None] * np.eye(6),
                SENSITIVITY: np.stack([unit * np.sinh(n * x), unit * k * x * np.cosh(n * x)], axis=2),
            }[derivatives]
            return spoil(result) if derivatives == where else result

        return function

    return Springs(k=3.0)


@pytest.mark.parametrize("where", [STRESS, TANGENT, SENSITIVITY])
@pytest.mark.parametrize("form", [np.ravel, lambda result: (result, "state")])
def test_results_may_be_flat_or_first_in_a_tuple(form, where, respond, state):
    law = springs(form, where)
    assert_allclose(respond(law, *state)[0], 3 * np.sinh(2 * state[0]))
    assert m.check_law(law) == pytest.approx({"tangent": 2, "k": math.inf, "n": 2}, abs=0.02)
    assert respond(law, np.empty((0, 6)))[0].shape == (0, 6)


@pytest.mark.parametrize(
    ("spoil", "where", "message"),
    [
        (lambda x: x[:, :3], STRESS, r"shape \(24, 3\) for its stress.*Expected \(24, 6\)"),
        (lambda x: x[0], TANGENT, r"Expected \(24, 6, 6\)"),
        (lambda x: x.transpose(0, 2, 1), SENSITIVITY, r"Expected \(24, 6, 2\)"),
        (np.float32, STRESS, "Expected float64"),
        (np.sqrt, STRESS, "stress that is not finite at strain"),
        (lambda x: x * [1, 1.001], SENSITIVITY, r"in ∂τ/∂n \(order 1.0\), ∂M/∂n \(order 1.0\);"),
    ],
)
def test_mistakes_are_reported_with_the_law_s_name(spoil, where, message):
    with pytest.raises(InputError, match=f"'Springs'.*{message}"):
        m.check_law(springs(spoil, where))


@pytest.mark.parametrize("length", [1e-6, 1.0, 1e3])
def test_a_small_error_in_bending_is_found_in_any_units(length):
    m.check_law(springs(length=length))
    with pytest.raises(InputError, match=r"test in ∂M/∂κ \(order 1.0\);"):
        m.check_law(springs(lambda x: x * [1, 1, 1, 1, 1, 1.001], TANGENT, length))


@pytest.mark.filterwarnings("error")
def test_overflow_is_a_result_and_not_an_error(respond):
    assert np.isinf(respond(springs(), np.full(6, 1e3))[0]).all()
    assert np.isnan(respond(springs(lambda x: math.exp(1e3), STRESS), np.zeros(6))[0]).all()


@pytest.mark.parametrize("external", [lambda index: None, lambda index: {}[index]])
def test_a_missing_function_is_named(external, respond):
    with pytest.raises(InputError, match=r"'mine' gives no function for its stress"):
        respond(m.array_law(parameters=["k"], name="mine")(external)(k=1.0), np.zeros(6))


def test_the_check_asks_for_numbers():
    with pytest.raises(InputError, match=r"with_parameters\(k="):
        m.check_law(springs().with_parameters(k=lambda x: x[0]))
