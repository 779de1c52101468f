"""The tangent of a mixed Newton iteration, whose convergence does not suffer as a shell gets thinner.

A step δ that only turns the surface also stretches it, by q_αβ = ½ δ_,α·δ_,β, because it moves points along
straight lines. The next step takes this strain back. But in a thin shell its stress dwarfs the true one, and
the geometric stiffness of that stress spoils the step. A mixed formulation, with the membrane stress as an
unknown of its own, would have the stress of the strain ε − q there instead. Doing the same here changes the
iteration matrix only: the residual and the solution stay, and so does quadratic convergence.

Each function returns an adjustment for `Model.assemble`: it changes the membrane stress in the table just
before the tangent's kernel reads it.
"""

import numpy as np

from dolfinx_klshell._parallel import agreed, total
from dolfinx_klshell.fem.assembly.model import Adjustment, Model

_TRUE_STRAIN = 0.1
_NEGLIGIBLE = 0.01  # of the typical membrane strain


def relieved(model: Model, step: np.ndarray) -> Adjustment:
    """Leave out the stress that is of second order in `step`, the move that led to this state."""

    def adjust(points: np.ndarray) -> None:
        sample = abs(points["strain"][:: model.space.quadrature.size, :3]).max(axis=1, initial=0.0)
        strain, count = total(model.comm, [sample.sum(), len(sample)])
        if model.slope(step) ** 2 <= max(_NEGLIGIBLE * strain / count, 1e-8):
            return
        space, size = model.space, model.space.quadrature.size
        slopes = points["N"][:, 1:3].reshape(-1, size, 2, size)
        da = (slopes @ space.layout.with_ghosts(step)[space.quadrature.dofmap][:, None]).reshape(-1, 2, 3)
        q = _strain(da, da) / 2
        # Where the step truly stretches, q does no harm, and ε − q may be no admissible strain.
        q[abs(_strain(points["a"] - da, da)).max(axis=1) > _TRUE_STRAIN] = 0.0
        _shift_strain(model, points, -q)

    return adjust


def tightened(model: Model, strain: float) -> Adjustment:
    """Add the stiffness that an equibiaxial `strain` would give a slack membrane."""
    return lambda points: _shift_strain(model, points, np.array([strain, strain, 0.0]))


def decompressed(points: np.ndarray) -> None:
    """Leave out compression, in which a thin sheet would wrinkle, by raising both principal stresses."""
    points["stress"][:, :2] -= np.minimum(principal(points["stress"])[0], 0.0)[:, None]


def _shift_strain(model: Model, points: np.ndarray, change: np.ndarray) -> None:
    """Take the membrane stress from another membrane strain."""
    strain, stress = points["strain"].copy(), np.empty((len(points), 6))
    strain[:, :3] += change
    with agreed(model.comm):
        model.law.evaluate(strain, points["B"], model._values, stress)
    np.copyto(points["stress"][:, :3], stress[:, :3], where=np.isfinite(stress[:, :3]))


def principal(stress: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lesser and the greater principal value of τ^11, τ^22, τ^12, the first three columns."""
    mean, radius = (
        (stress[:, 0] + stress[:, 1]) / 2,
        np.hypot((stress[:, 0] - stress[:, 1]) / 2, stress[:, 2]),
    )
    return mean - radius, mean + radius


def _strain(a: np.ndarray, da: np.ndarray) -> np.ndarray:
    """δε_11, δε_22, 2 δε_12 for a change `da` of the tangent vectors `a`, both (points, 2, 3)."""
    products = np.einsum("pai,pbi->abp", a, da)
    return np.stack([products[0, 0], products[1, 1], products[0, 1] + products[1, 0]], axis=1)
