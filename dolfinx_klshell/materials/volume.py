"""How the volume of a compressible solid changes under plane stress, up to the incompressible limit.

Plane stress is ∂W/∂v = 0 for v = ln J, at a fixed strain in the plane. Let W = W₀ + U, where U depends on v
and the parameters alone, and let b be the denominator of U′, such as 1 − 2ν. The condition

    G = b ∂W₀/∂v + b U′ = 0

stays regular as b → 0, and so do the derivatives of its root. U adds nothing to the stress, ∂W₀/∂strain.
"""

from collections.abc import Callable, Iterable

import sympy as sp

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.materials.kinematics import LOG_J, LOG_STRETCH, Solid, equibiaxial, without_kinks

Energy = Callable[[Solid], sp.Expr]


def split(W: sp.Expr, parameters: Iterable[sp.Symbol]) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
    """W₀, b and b U′."""
    known = {LOG_J, *parameters}
    U = sp.Add(*(term for term in sp.Add.make_args(W) if term.free_symbols <= known))
    above, below = sp.fraction(sp.together(without_kinks(U).diff(LOG_J)))
    b, rest = below.as_independent(LOG_J, as_Add=False)
    return W - U, b, above / rest


def thinning(energy: Energy, parameters: Iterable[sp.Symbol]) -> sp.Expr:
    """m = −d ln(thickness)/d ln(area) at rest, which is ν/(1 − ν) in an isotropic solid."""
    W0, b, b_slope = split(energy(equibiaxial(LOG_J)), parameters)
    G = b * without_kinks(W0).diff(LOG_J) + b_slope
    if (stiffness := _at_rest(G.diff(LOG_J))) == 0:
        raise InputError("it does not resist a change of thickness. Use incompressible_energy")
    return 1 + _at_rest(G.diff(LOG_STRETCH)) / stiffness / 2


def with_bulk(energy: Energy, layer: Solid, nu: sp.Expr) -> sp.Expr:
    """An incompressible energy made compressible: W(C̄) + K/2 (ln J)², with Poisson's ratio ν at rest."""
    mu = _at_rest(without_kinks(energy(equibiaxial(sp.S.Zero))).diff(LOG_STRETCH, 2)) / 12
    if mu == 0:
        raise InputError("it has no stiffness at rest, from which nu could give a bulk modulus")
    return energy(layer.isochoric) + mu * (1 + nu) / (3 * (1 - 2 * nu)) * sp.log(layer.J) ** 2


def _at_rest(x: sp.Expr) -> sp.Expr:
    x = x.xreplace({LOG_J: sp.S.Zero, LOG_STRETCH: sp.S.Zero})
    if x.has(sp.nan, sp.zoo, sp.oo):
        raise InputError("its stiffness at rest is not finite")
    return x
