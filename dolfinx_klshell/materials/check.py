"""Taylor test of a law: if f′ is right, f(x + h d) − f(x) − h f′(x) d falls as h², otherwise as h."""

import math
from numbers import Real

import numpy as np

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.materials.law import Array, Law

_POINTS = 24
_STEPS = 10.0 ** -np.arange(1, 9)
_ROUNDING = 1e-12  # a remainder below this, relative to the stress, says nothing
_STRESSES = {"τ": slice(0, 3), "M": slice(3, 6)}
_STRAINS = {"ε": slice(0, 3), "κ": slice(3, 6)}


def check_law(law: Law, *, strain: float = 0.1, length: float | None = None) -> dict[str, float]:
    """Taylor-test the tangent and the parameter derivatives of a law, at seeded random states.

    Each 3 × 3 block of the tangent is tested alone, so that the large membrane terms cannot hide an error
    in the small bending terms.

    Args:
        law: A law whose parameters are numbers; see `Law.with_parameters`.
        strain: The largest component of the membrane strain.
        length: Curvatures are up to `strain / length`. By default it is the root of the ratio of bending to
            membrane stiffness, about a third of the thickness. If the law lacks either, it is T/3 or else 1.

    Returns:
        The lowest observed order for "tangent" and for each parameter: 2 if the derivative is right, or ∞
        if moreover the stress is linear in that variable.

    Raises:
        InputError: If an order is below 1.8, or the law returns NaN or ∞.
    """
    if fields := [name for name, value in law.parameters.items() if not isinstance(value, Real)]:
        raise InputError(f"check_law needs numbers: pass it law.with_parameters({fields[0]}=...).")
    rng = np.random.default_rng(0)
    q = np.tile(np.array(list(law.parameters.values()), dtype=float), (_POINTS, 1))
    unit = np.repeat([1.0, 1 / (length or _natural_length(law, q))], 3)
    x, d = strain * unit * rng.uniform(-1, 1, (2, _POINTS, 6))
    B = strain * unit[3:] * rng.uniform(-1, 1, (_POINTS, 3)) * (not law.requires_flat)

    stress, tangent = _evaluate(law, x, B, q)
    sensitivity = law.sensitivity(x, B, q)
    _require_finite(law, x, {"stress": stress, "tangent": tangent, "parameter derivative": sensitivity})

    # Each trial is the variable's name, its key in the result, and the steps in strain and parameters.
    trials = []
    for symbol, columns in _STRAINS.items():
        dx = np.zeros_like(x)
        dx[:, columns] = d[:, columns]
        trials.append((symbol, "tangent", dx, np.zeros_like(q)))
    for k, name in enumerate(law.parameters):
        dq, size = np.zeros_like(q), 0.1 * (abs(q[0, k]) or 1.0)
        dq[:, k] = size if q[0, k] + size <= law.limits[name][1] else -size
        trials.append((name, name, np.zeros_like(x), dq))

    orders: dict[str, float] = {}
    wrong = []
    for symbol, key, dx, dq in trials:
        slope = np.einsum("nij,nj->ni", tangent, dx) + np.einsum("nki,nk->ni", sensitivity, dq)
        moved = np.full((len(_STEPS), _POINTS, 6), np.nan)
        for h, result in zip(_STEPS, moved, strict=True):
            law.evaluate(x + h * dx, B, q + h * dq, result)
        remainder = abs(moved - stress - _STEPS[:, None, None] * slope)
        magnitude = abs(stress) + abs(slope) + abs(tangent) @ unit
        for part, rows in _STRESSES.items():
            order = _order(remainder[..., rows].max(axis=2), magnitude[:, rows].max(axis=1))
            orders[key] = min(order, orders.get(key, math.inf))
            if order < 1.8:
                wrong.append(f"∂{part}/∂{symbol} (order {order:.1f})")
    if wrong:
        raise InputError(f"The law '{law.name}' fails the Taylor test in {', '.join(wrong)}; 2 is right.")
    return orders


def _evaluate(law: Law, strain: Array, curvature: Array, values: Array) -> tuple[Array, Array]:
    # Starting from NaN exposes entries that a law forgets to write.
    stress, tangent = np.full((_POINTS, 6), np.nan), np.full((_POINTS, 6, 6), np.nan)
    law.evaluate(strain, curvature, values, stress, tangent)
    return stress, tangent


def _natural_length(law: Law, values: Array) -> float:
    """Also requires the undeformed state, where every solve starts, to be admissible."""
    strain = np.zeros((_POINTS, 6))
    stress, tangent = _evaluate(law, strain, np.zeros((_POINTS, 3)), values)
    _require_finite(law, strain, {"stress": stress, "tangent": tangent})
    membrane, bending = abs(tangent[0, :3, :3]).max(), abs(tangent[0, 3:, 3:]).max()
    return math.sqrt(bending / membrane) if membrane and bending else law.parameters.get("T", 3.0) / 3


def _require_finite(law: Law, strain: Array, results: dict[str, Array]) -> None:
    for what, result in results.items():
        if len(bad := np.argwhere(~np.isfinite(result))):
            place = ", ".join(f"{x:.3g}" for x in strain[bad[0, 0]])
            raise InputError(f"The law '{law.name}' gives a {what} that is not finite at strain ({place}).")


def _order(remainder: Array, magnitude: Array) -> float:
    """The order between the two smallest steps that rounding does not spoil; `remainder` is (steps, n)."""
    if not np.isfinite(remainder[-1]).all():
        return 0.0
    relative = (remainder / np.where(magnitude > 0, magnitude, 1.0)).max(axis=1)
    usable = relative[np.isfinite(relative) & (relative > _ROUNDING)]
    return math.log10(usable[-2] / usable[-1]) if len(usable) > 1 else math.inf
