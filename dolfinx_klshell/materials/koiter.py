"""Koiter's law: τ = T C ε and M = T³/12 C κ, with the plane-stress elasticity C = λ 1 ⊗ 1 + 2G I."""

from dolfinx_klshell._jit import compiled, inline
from dolfinx_klshell._lanes import fetch_ahead
from dolfinx_klshell.materials.law import EVALUATE, POISSON, POSITIVE, SENSITIVITY, Array, CompiledLaw


@inline
def _lame(nu: float) -> tuple[float, float]:
    """λ/E and G/E under plane stress; finite at ν = 1/2."""
    return nu / (1 - nu**2), 0.5 / (1 + nu)


@inline
def _hooke(lam: float, G: float, e: Array, i: int) -> tuple[float, float, float]:
    """λ tr(e) 1 + 2G e, for the tensor whose components start at e[i]."""
    trace = e[i] + e[i + 1]
    return lam * trace + 2 * G * e[i], lam * trace + 2 * G * e[i + 1], G * e[i + 2]


@compiled(EVALUATE)
def _evaluate(strain: Array, curvature: Array, values: Array, stress: Array, tangent: Array) -> None:
    for p in range(len(strain)):
        fetch_ahead(strain, tangent, p)
        E, T, nu = values[p, 0], values[p, 1], values[p, 2]
        lam, G = _lame(nu)
        for i, section in ((0, E * T), (3, E * T**3 / 12)):
            s = _hooke(section * lam, section * G, strain[p], i)
            stress[p, i], stress[p, i + 1], stress[p, i + 2] = s
            if len(tangent):
                for row in range(3):
                    for column in range(6):
                        tangent[p, i + row, column] = 0.0
                tangent[p, i, i] = tangent[p, i + 1, i + 1] = section * (lam + 2 * G)
                tangent[p, i, i + 1] = tangent[p, i + 1, i] = section * lam
                tangent[p, i + 2, i + 2] = section * G


@compiled(SENSITIVITY)
def _sensitivity(strain: Array, curvature: Array, values: Array, derivative: Array) -> None:
    for p in range(len(strain)):
        E, T, nu = values[p, 0], values[p, 1], values[p, 2]
        lam, G = _lame(nu)
        dlam_dnu, dG_dnu = (1 + nu**2) / (1 - nu**2) ** 2, -0.5 / (1 + nu) ** 2
        for i, section, dsection_dT in ((0, T, 1.0), (3, T**3 / 12, T**2 / 4)):
            s, ds_dnu = _hooke(lam, G, strain[p], i), _hooke(dlam_dnu, dG_dnu, strain[p], i)
            for j in range(3):
                derivative[p, 0, i + j] = section * s[j]
                derivative[p, 1, i + j] = E * dsection_dT * s[j]
                derivative[p, 2, i + j] = E * section * ds_dnu[j]


class Koiter(CompiledLaw):
    """Linear elasticity in ε and κ, for small strains and large rotations of flat or curved shells.

    Args:
        E: Young's modulus.
        T: Thickness.
        nu: Poisson's ratio; 0.5 is incompressible.
    """

    name = "koiter"
    parameter_names = ("E", "T", "nu")
    limits = {"E": POSITIVE, "T": POSITIVE, "nu": POISSON}  # noqa: RUF012
    typical = {"nu": 0.3}  # noqa: RUF012
    _evaluate = staticmethod(_evaluate)
    _sensitivity = staticmethod(_sensitivity)
