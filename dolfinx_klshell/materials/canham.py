"""An incompressible neo-Hookean membrane with Canham's bending, for flat reference surfaces.

    τ^αβ = μ (A^αβ − a^αβ / J²),    M^αβ = c J b^αβ,    b^αβ = a^αγ b_γδ a^δβ,    J² = det a.

The membrane stress of the bending energy is dropped, being small for thin shells. So M depends on ε but
τ not on κ, and the tangent is not symmetric. With δJ = J a^αβ δε_αβ and δa^αβ = −2 a^αγ δε_γδ a^δβ:

    ∂τ/∂ε = 2μ/J² (a ⊗ a + a ⊙ a),    ∂M/∂ε = c J (b ⊗ a − 4 a ⊙ b),    ∂M/∂κ = c J a ⊙ a.

Below, a symmetric tensor is the triple of its components 11, 22 and 12.
"""

import math

from dolfinx_klshell._jit import compiled, inline
from dolfinx_klshell._lanes import fetch_ahead
from dolfinx_klshell.materials.law import EVALUATE, NONNEGATIVE, POSITIVE, SENSITIVITY, Array, CompiledLaw

Triple = tuple[float, float, float]


@inline
def _odot(p: Triple, q: Triple) -> tuple[Triple, Triple, Triple]:
    """(p ⊙ q)^αβγδ = (p^αγ q^βδ + p^αδ q^βγ + q^αγ p^βδ + q^αδ p^βγ) / 4, as a 3 × 3 matrix."""
    m01 = p[2] * q[2]
    m02 = (p[0] * q[2] + p[2] * q[0]) / 2
    m12 = (p[1] * q[2] + p[2] * q[1]) / 2
    m22 = (p[0] * q[1] + p[1] * q[0]) / 4 + m01 / 2
    return (p[0] * q[0], m01, m02), (m01, p[1] * q[1], m12), (m02, m12, m22)


@inline
def _state(e: Array, B: Array) -> tuple[float, Triple, Triple, Triple]:
    """J, a^αβ, b^αβ and τ^αβ/μ at one point."""
    growth = 2 * (e[0] + e[1]) + (4 * e[0] * e[1] - e[2] ** 2)  # J² − 1
    admissible = growth > -1 and e[0] > -0.5
    J2 = 1 + growth if admissible else math.nan
    a = (1 + 2 * e[1]) / J2, (1 + 2 * e[0]) / J2, -e[2] / J2

    b11, b22, b12 = B[0] + e[3], B[1] + e[4], (B[2] + e[5]) / 2
    b = (
        a[0] ** 2 * b11 + a[2] ** 2 * b22 + 2 * a[0] * a[2] * b12,
        a[2] ** 2 * b11 + a[1] ** 2 * b22 + 2 * a[1] * a[2] * b12,
        a[0] * a[2] * b11 + a[1] * a[2] * b22 + (a[0] * a[1] + a[2] ** 2) * b12,
    )

    # 1 − a¹¹/J² = (J⁴ − 1 − 2ε₂₂)/J⁴, which keeps its digits at small strain.
    excess = growth * (2 + growth)  # J⁴ − 1
    tau = (excess - 2 * e[1]) / J2**2, (excess - 2 * e[0]) / J2**2, e[2] / J2**2
    return math.sqrt(J2), a, b, tau


@compiled(EVALUATE)
def _evaluate(strain: Array, curvature: Array, values: Array, stress: Array, tangent: Array) -> None:
    for p in range(len(strain)):
        fetch_ahead(strain, tangent, p)
        mu, c = values[p, 0], values[p, 1]
        J, a, b, tau = _state(strain[p], curvature[p])
        for i in range(3):
            stress[p, i] = mu * tau[i]
            stress[p, 3 + i] = c * J * b[i]
        if len(tangent):
            aa, ab = _odot(a, a), _odot(a, b)
            for i in range(3):
                for j in range(3):
                    tangent[p, i, j] = 2 * mu / J**2 * (a[i] * a[j] + aa[i][j])
                    tangent[p, i, 3 + j] = 0.0
                    tangent[p, 3 + i, j] = c * J * (b[i] * a[j] - 4 * ab[i][j])
                    tangent[p, 3 + i, 3 + j] = c * J * aa[i][j]


@compiled(SENSITIVITY)
def _sensitivity(strain: Array, curvature: Array, values: Array, derivative: Array) -> None:
    for p in range(len(strain)):
        J, _, b, tau = _state(strain[p], curvature[p])
        for i in range(3):
            derivative[p, 0, i] = tau[i]
            derivative[p, 1, 3 + i] = J * b[i]


class NeoHookeCanham(CompiledLaw):
    """An incompressible neo-Hookean membrane with Canham's bending, for large strains of flat sheets.

    Args:
        mu: Shear stiffness of the membrane, a force per length.
        c: Bending stiffness, a force times a length.
    """

    name = "neo-hooke-canham"
    parameter_names = ("mu", "c")
    limits = {"mu": POSITIVE, "c": NONNEGATIVE}  # noqa: RUF012
    requires_flat = True
    _evaluate = staticmethod(_evaluate)
    _sensitivity = staticmethod(_sensitivity)
