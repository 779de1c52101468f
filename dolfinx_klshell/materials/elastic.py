"""Koiter's law for other elasticities: W = T/2 ε : C : ε + T³/24 κ : C : κ."""

from collections.abc import Callable
from typing import Any

from dolfinx_klshell.materials.energy import PLANE_STRAIN_POISSON, surface_energy
from dolfinx_klshell.materials.law import POSITIVE


def _through_thickness(density: Callable[[Any], Any], surface: Any, T: Any) -> Any:
    return T * density(surface.eps) + T**3 / 12 * density(surface.kappa)


@surface_energy(
    name="orthotropic-koiter",
    limits=dict.fromkeys(("E1", "E2", "G12", "T"), POSITIVE),
    typical={"G12": 0.4, "nu12": 0.3},
)
def OrthotropicKoiter(surface: Any, E1: Any, E2: Any, G12: Any, nu12: Any, T: Any, angle: Any = 0.0) -> Any:
    """Orthotropic linear elasticity under plane stress, for small strains and large rotations.

    Args:
        E1: Young's modulus along the first axis of the material.
        E2: Young's modulus across it.
        G12: Shear modulus.
        nu12: Contraction across the first axis per extension along it. It needs ν₁₂² < E₁/E₂.
        T: Thickness.
        angle: Direction of the first axis, in degrees from e₁ towards e₂.
    """
    import sympy as sp

    theta = sp.pi * angle / 180
    axes = sp.Matrix([[sp.cos(theta), -sp.sin(theta)], [sp.sin(theta), sp.cos(theta)]])
    margin = 1 - nu12**2 * E2 / E1
    scale = 1 / (sp.sqrt(margin) * sp.sqrt(abs(margin)))  # 1/margin, but NaN where the material is unstable

    def density(strain: Any) -> Any:
        e = axes.T * strain * axes
        normal = E1 * e[0, 0] ** 2 + E2 * e[1, 1] ** 2 + 2 * nu12 * E2 * e[0, 0] * e[1, 1]
        return scale * normal / 2 + 2 * G12 * e[0, 1] ** 2

    return _through_thickness(density, surface, T)


@surface_energy(
    name="plane-strain-koiter",
    limits={"E": POSITIVE, "T": POSITIVE, "nu": PLANE_STRAIN_POISSON},
    typical={"nu": 0.3},
)
def PlaneStrainKoiter(surface: Any, E: Any, T: Any, nu: Any) -> Any:
    """`Koiter` for a slice that keeps its thickness."""
    lame, G = E * nu / ((1 + nu) * (1 - 2 * nu)), E / (2 * (1 + nu))
    return _through_thickness(lambda e: lame / 2 * e.trace() ** 2 + G * (e * e).trace(), surface, T)
