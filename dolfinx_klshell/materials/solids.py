"""Solids, each defined as a user would: by its energy per volume. All take the thickness T."""

from typing import Any

from dolfinx_klshell.materials.energy import compressible_energy, incompressible_energy
from dolfinx_klshell.materials.law import NONNEGATIVE, POISSON, POSITIVE


@incompressible_energy(name="neo-hooke", limits={"mu": POSITIVE})
def NeoHooke(layer: Any, mu: Any) -> Any:
    """W = μ/2 (I₁ − 3), for large strains of flat or curved shells.

    Args:
        mu: Shear modulus, a stress.
        T: Thickness.
    """
    return mu / 2 * (layer.I1 - 3)


@compressible_energy(
    name="compressible-neo-hooke", limits={"mu": POSITIVE, "nu": POISSON}, typical={"nu": 0.4}
)
def CompressibleNeoHooke(layer: Any, mu: Any, nu: Any) -> Any:
    """W = μ/2 (I₁ − 3) − μ ln J + λ/2 (ln J)², with λ = 2μν/(1 − 2ν), under plane stress.

    Args:
        mu: Shear modulus, a stress.
        nu: Poisson's ratio at small strain; 0.5 is `NeoHooke`.
        T: Thickness.
    """
    import sympy as sp

    lame = 2 * mu * nu / (1 - 2 * nu)
    return mu / 2 * (layer.I1 - 3) - mu * sp.log(layer.J) + lame / 2 * sp.log(layer.J) ** 2


@incompressible_energy(name="mooney-rivlin", limits={"c1": NONNEGATIVE}, typical={"c2": 0.1})
def MooneyRivlin(layer: Any, c1: Any, c2: Any) -> Any:
    """W = c₁ (I₁ − 3) + c₂ (I₂ − 3). The initial shear modulus is 2 (c₁ + c₂).

    Args:
        c1: A stress.
        c2: A stress.
        T: Thickness.
    """
    return c1 * (layer.I1 - 3) + c2 * (layer.I2 - 3)


@incompressible_energy(name="yeoh", limits={"c1": POSITIVE}, typical={"c2": 0.01})
def Yeoh(layer: Any, c1: Any, c2: Any, c3: Any = 0.0) -> Any:
    """W = c₁ (I₁ − 3) + c₂ (I₁ − 3)² + c₃ (I₁ − 3)³, for filled rubber. The initial shear modulus is 2c₁.

    Args:
        c1: A stress.
        c2: A stress, often negative.
        c3: A stress.
        T: Thickness.
    """
    return c1 * (layer.I1 - 3) + c2 * (layer.I1 - 3) ** 2 + c3 * (layer.I1 - 3) ** 3


@incompressible_energy(name="fung", limits={"mu": POSITIVE, "b": POSITIVE})
def Fung(layer: Any, mu: Any, b: Any) -> Any:
    """W = μ/(2b) (exp(b (I₁ − 3)) − 1), for soft tissue without a preferred direction.

    Args:
        mu: Initial shear modulus.
        b: Rate at which it stiffens.
        T: Thickness.
    """
    import sympy as sp

    return mu / (2 * b) * (sp.exp(b * (layer.I1 - 3)) - 1)


@incompressible_energy(name="ogden", limits={"mu": POSITIVE}, typical={"alpha": 2.0})
def Ogden(layer: Any, mu: Any, alpha: Any) -> Any:
    """W = 2μ/α² (λ₁^α + λ₂^α + λ₃^α − 3). Add laws for more terms.

    Args:
        mu: Initial shear modulus, whatever the exponent.
        alpha: Exponent, not zero; 2 is neo-Hooke.
        T: Thickness.
    """
    return 2 * mu / alpha**2 * (sum(stretch**alpha for stretch in layer.stretches) - 3)


@incompressible_energy(
    name="gasser-ogden-holzapfel",
    limits={"mu": POSITIVE, "k1": NONNEGATIVE, "k2": POSITIVE, "kappa": (0.0, 1 / 3), "mirror": NONNEGATIVE},
    typical={"angle": 30.0, "kappa": 0.1},
)
def GasserOgdenHolzapfel(
    layer: Any, mu: Any, k1: Any, k2: Any, angle: Any, kappa: Any = 0.0, mirror: Any = 1.0
) -> Any:
    """W = μ/2 (I₁ − 3) + Σ k₁/(2k₂) (exp(k₂Eᵢ²) − 1), with Eᵢ = κI₁ + (1 − 3κ)I₄ᵢ − 1, for soft tissue.

    The sum is over two families of fibres at ±angle. A family bears load only where Eᵢ ≥ 0.

    Args:
        mu: Shear modulus of the matrix.
        k1: Stiffness of the fibres, a stress.
        k2: Rate at which they stiffen.
        angle: Direction of the first family, in degrees from e₁ towards e₂.
        kappa: Dispersion, from 0 (aligned) to 1/3 (isotropic).
        mirror: Weight of the family at −angle; 0 leaves a single family.
        T: Thickness.
    """
    import sympy as sp

    def family(theta: Any) -> Any:
        fibre = sp.Matrix([sp.cos(theta), sp.sin(theta), 0])
        # Written in E, this is exactly zero in the undeformed state, so rounding cannot flip the switch.
        E_i = 2 * kappa * layer.E.trace() + 2 * (1 - 3 * kappa) * fibre.dot(layer.E * fibre)
        return sp.Piecewise((k1 / (2 * k2) * (sp.exp(k2 * E_i**2) - 1), E_i >= 0), (0, True))

    theta = sp.pi * angle / 180
    return mu / 2 * (layer.I1 - 3) + family(theta) + mirror * family(-theta)
