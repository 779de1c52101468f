"""Which parameters a law's stress is proportional to, found from the law itself.

By Euler's theorem, the stress is proportional to a common factor of some parameters q exactly if
Σ q ∂stress/∂q = stress. That is tried on every subset, at a few states.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from dolfinx_klshell.materials.law import Law

_POINTS = 4
_MOST = 16  # parameters whose subsets are tried


@np.errstate(all="ignore")
def proportional(law: "Law", names: Sequence[str], bending: bool) -> tuple[str, ...]:
    """The largest such subset of `names`, with or without `bending` in the states."""
    rng = np.random.default_rng(0)
    strain = rng.uniform(0.002, 0.01, (_POINTS, 6)) * np.repeat([1.0, bending], 3)
    low, high = np.reshape([law.limits[name] for name in law.parameter_names], (-1, 2)).T
    typical = np.array([law.typical[name] or 0.1 for name in law.parameter_names])
    values = np.clip(typical * rng.uniform(0.9, 1.0, (_POINTS, len(typical))), low, high)
    stress, flat = np.empty((_POINTS, 6)), np.zeros((_POINTS, 3))
    law.evaluate(strain, flat, values, stress)
    shares = values[:, :, None] * law.sensitivity(strain, flat, values)
    rounding = 1e-12 * abs(stress).max()

    share = {name: shares[:, law.parameter_names.index(name)].ravel() for name in names}
    names = [name for name in names if abs(share[name]).max() > rounding][:_MOST]
    subsets = np.arange(2 ** len(names))[:, None] >> np.arange(len(names)) & 1
    error = subsets @ np.reshape([share[name] for name in names], (len(names), stress.size)) - stress.ravel()
    fits = (abs(error) <= 1e-8 * abs(stress.ravel()) + rounding).all(axis=1)
    best = subsets[np.argmax(fits * subsets.sum(axis=1))]
    return tuple(name for name, chosen in zip(names, best, strict=True) if chosen)
