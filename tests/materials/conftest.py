import numpy as np
import pytest


@pytest.fixture
def respond():
    """Stress and tangent of a law with numbers as parameters."""

    def respond(law, strain, curvature=0.0):
        strain = np.atleast_2d(np.asarray(strain, dtype=float))
        n = len(strain)
        curvature = np.broadcast_to(np.asarray(curvature, dtype=float), (n, 3))
        values = np.broadcast_to(np.array([*law.parameters.values()], dtype=float), (n, len(law.parameters)))
        stress, tangent = np.full((n, 6), np.nan), np.full((n, 6, 6), np.nan)
        law.evaluate(strain, curvature, values, stress, tangent)
        return stress, tangent

    return respond


@pytest.fixture
def state():
    """Random strains (20, 6) and reference curvatures (20, 3)."""
    rng = np.random.default_rng(1)
    return rng.uniform(-0.15, 0.15, (20, 6)), rng.uniform(-0.5, 0.5, (20, 3))
